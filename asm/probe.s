// An empty transaction. Out: eax, all ones if it committed and the status word if not.
//
// The sequence takes 14 bytes, so the alignment keeps it on one page. Otherwise fetching `xend` could
// fault, and since a fault in a transaction maps nothing, it would do so on every retry.
    .p2align 4
    mov eax, -1
    xbegin 2f
    xend
2:
