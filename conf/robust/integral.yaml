# The matched law with integral action, which leaves no offset.
name: integral
