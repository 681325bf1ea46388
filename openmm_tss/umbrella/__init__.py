"""Planning umbrella sampling and judging its outcome, on arrays. Energies are in kT and times in samples."""
