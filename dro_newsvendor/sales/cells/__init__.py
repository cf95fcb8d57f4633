"""What a cell says: numbers, booleans and periods, however they are spelled."""
