// Commits the transaction. Faults outside one.
    xend
