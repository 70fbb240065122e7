// Aborts the transaction, with `code` in the top byte of the status word. Does nothing outside one.
    xabort {code}
