"""A mean first passage time, by weighted ensemble or adaptive multilevel splitting."""
