// Package crypto holds the cryptography of ICING and SNAPP. It knows no packets.
//
// Each primitive comes twice. [CMAC], [XCBC], [Sum] and [VnodeKey] take one message at a time and
// follow their standards line by line. The methods of [Engine] give the same answers for many
// messages at once, each with its own key and length, on a [Kernel] that suits the CPU. They
// allocate nothing, and their timing does not depend on keys or on the bytes of a message.
package crypto

//go:generate go run -C _asm . -out ../kernel_amd64.s
