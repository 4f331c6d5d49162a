"""The two passes of the Rauch-Tung-Striebel smoother."""
