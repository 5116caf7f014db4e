"""From a program's input to the model's observations: decoding, the limit on racks, windows and labels."""
