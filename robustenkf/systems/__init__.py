"""What is controlled: PDEs, linear systems and users' own, behind one simulator protocol."""
