"""What drives molecules through the mathematics: ladders of states, umbrellas and walkers."""
