"""Functional observers: estimates of ``K x`` with as few states as can be verified.

`task` cuts a problem down to what K and C see, and `bounds` says how low the order can go.
`structure`, `papers` and `search` propose solutions, `candidates` verifies them, and `ladder`
chooses. `cascade`, `half_plane` and `response` are the numerics that the proposers share; the
search starts from `relocation` and goes on by `descent`.
"""
