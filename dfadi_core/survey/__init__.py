"""Where the fields of a problem jump, change quickly or blow up, and what bounds them.

An expression is evaluated on intervals, so that nothing can hide between two samples.

A *part* is a subtree that can hold a feature. A *front* is a stretch over which a field only rises
or only falls. A feature is *oblique* if its place along one variable depends on another. A tree is
*opaque* if it holds a callable without bounds. A *witness* is a point inside a small feature.

| module | its job |
|---|---|
| ``intervals`` | bounds of a tree over a box |
| ``tracing`` | the tree of a callable |
| ``parts`` | the subtrees that can hold a feature |
| ``bisection`` | the search of one subtree, along lines and through boxes |
| ``sampling`` | the search among samples, for what has no tree |
| ``proposals`` | the places that those searches suggest |
| ``verification`` | which of them the whole field bears out |
| ``places`` | the record of what was found |
| ``features`` | the features of a whole field along one variable |
| ``conditions`` | the points and the parts of a set that a condition gives |
| ``times`` | the times at which to look at fields that change |
"""
