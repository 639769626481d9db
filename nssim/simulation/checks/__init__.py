"""Checks that refuse a case, or warn of something in it, before its run starts."""
