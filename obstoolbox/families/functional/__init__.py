"""Functional observers: estimates of ``K x`` with as few states as can be verified.

`specification` keeps what K and C see, and `bounds` says how low the order can go. `structure`,
`canonical_forms` and `fixed_order` propose solutions, `candidates` verifies them, and
`order_search` chooses. `cascade`, `half_plane` and `residual` state the observer equations, which
`fixed_order` solves by `descent` from the starting points of `pole_relocation`.

`limits` says what is fit for use. `loop` measures the disk margin that `margin_request` asks for,
`loop_weights` puts it into the descent, and `recovery` is the fallback. `realisation` chooses the
states of the result.
"""
