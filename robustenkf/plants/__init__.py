"""What is controlled: PDEs, matrices and users' functions, and how each is stepped."""
