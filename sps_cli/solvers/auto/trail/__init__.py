"""Follows a path of l1 from point to point, and keeps its working set, its Hessian and that one's factor."""
