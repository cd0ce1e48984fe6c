"""The variables in which a fit records its set of halos."""

from hidx.products.specs.variable import Product, Variable, optional

AXES = {
    "member": ("1", "number of a member of the set of halos"),
    "orbit_node": ("1", "0 for counts with no times, then the Earth's speeds through the year"),
    "shell_speed": ("km/s", "speed in the Galaxy's frame"),
}
RECORD = {
    "halos": optional("", "1", "the set of halos"),
    "halo_set": optional("", "1", "the isotropic and named halos of the set, as JSON"),
    "member_name": optional("member", "1", "name of the halo"),
    "member_steps": optional("member orbit_node v_min", "s/km", "step heights of the halo's η"),
    "member_share": optional("member", "1", "least share of the halo; the rest is any halo"),
    "member_rho": optional("member", "GeV/cm^3", "the halo's own local density"),
    "member_shells": optional("member shell_speed", "1", "share of the halo at each speed"),
    "member_v_E": optional("member", "km/s", "the halo's v_E, for counts with no times"),
    "member_offset": Variable(
        "member",
        "km/s",
        "what the halo adds to the speeds of the orbit",
        required=False,
        signed=True,
    ),
}
PRODUCTS: dict[str, Product] = {}
