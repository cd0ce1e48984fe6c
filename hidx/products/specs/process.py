"""The variable `process`. The engine carries it to any product, so no spec need list it."""

from hidx.products.specs.variable import optional

ELASTIC = "elastic"  # of a product that names no process
PROCESS = optional("", "1", "process of the signal; elastic if absent")
