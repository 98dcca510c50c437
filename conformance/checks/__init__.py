"""The checks. They import no solver code, and reach an implementation through `subject` alone."""
