"""Lenses and directions from the straight edges of a picture.

Most edges of built things run along three perpendicular axes, the Manhattan frame of Coughlan and
Yuille (1999). Here a scene may have further directions, and any of its corners may be oblique.

`segments` holds the edges, `scene` says how likely they are under a `lens`, and `mixture` finds the
likeliest. `directions` and `search` supply the starts, and `error_bounds` judges the result.
"""
