"""The variables that record a form factor F_DM of the user's own.

The engine carries the fingerprint to any product with the axis F_DM, so no spec need list it.
"""

from hidx.products.specs.variable import optional

AXIS, TABLE, FINGERPRINT = "F_DM_q", "F_DM_table", "F_DM_fingerprint"
TRUE_FINGERPRINT = "true_F_DM_fingerprint"  # of a mock
RECORD = {
    TABLE: optional(f"F_DM {AXIS}", "1", "your own |F_DM|; NaN if built in, or not known there"),
    FINGERPRINT: optional("F_DM", "1", "a number that identifies your own F_DM; NaN if built in"),
}
