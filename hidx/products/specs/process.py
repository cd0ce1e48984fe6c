"""The variable `process`. The engine carries it to any product, so no spec need list it."""

from hidx.products.specs.variable import optional

ELASTIC = "elastic"  # of a product that names no process
PROCESS = optional("", "1", "process of the signal; elastic if absent")
ON_NUCLEI = " on nuclei"  # in the label of an object whose cross section is sigma_n
OBJECT_LABEL = rf"\w+\(.*\)(?P<on_nuclei>{ON_NUCLEI})? #[0-9a-f]{{8}}"
