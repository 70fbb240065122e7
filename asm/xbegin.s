// Begins a transaction. Out: eax, all ones inside the transaction and the status word after an abort.
//
// An abort restores every register but eax and resumes at the label, so both outcomes leave by the
// same exit and the compiler sees an ordinary block that runs once.
    mov eax, -1
    xbegin 2f
2:
