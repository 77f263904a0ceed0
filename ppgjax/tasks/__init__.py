"""What the methods in `methods/` are made of.

`Task` (base.py) says how a method makes examples, and what learns from them. Two subclasses serve several methods each:
`WindowTask` (windows.py) and `PulseTask` (pulses.py). The other files are shared functions: screening.py drops bad
windows, labels.py labels, pairs.py pairs, encodings.py makes the network's input, augmentation.py distorts it,
explainers.py traces an estimate back through it, and targets.py says what is estimated.
"""
