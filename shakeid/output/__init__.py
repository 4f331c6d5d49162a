"""Results, and the terminal tables, exports, reports and plots that show them."""
