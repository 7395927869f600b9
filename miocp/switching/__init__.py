"""Switching rules, defined once and seen as an automaton, as inequalities and by a checker."""
