"""Which ends paths reach, and the exact step beside one."""
