"""The explorer: what a page carries of the cases, and the script that shows them."""
