"""Checks for tables that would mislead, as through immortal time or undeclared clusters."""
