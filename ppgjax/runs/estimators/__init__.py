"""Estimators: a task with its weights. base.py says what each can do, and neural.py is the usual one."""
