//go:build !purego

#include "textflag.h"

// func equalAVX2(a, b *byte, size int) bool
TEXT ·equalAVX2(SB), NOSPLIT, $0-25
	MOVQ a+0(FP), SI
	MOVQ b+8(FP), DI
	MOVQ size+16(FP), CX

	// The first 64 bytes, and then the rest from the end backward, overlapping them if need be.
	VMOVDQU (SI), Y0
	VMOVDQU 32(SI), Y1
	VPXOR   (DI), Y0, Y0
	VPXOR   32(DI), Y1, Y1

next:
	VMOVDQU -64(SI)(CX*1), Y2
	VMOVDQU -32(SI)(CX*1), Y3
	VPXOR   -64(DI)(CX*1), Y2, Y2
	VPXOR   -32(DI)(CX*1), Y3, Y3
	VPOR    Y2, Y0, Y0
	VPOR    Y3, Y1, Y1
	SUBQ    $64, CX
	CMPQ    CX, $64
	JG      next

	VPOR   Y0, Y1, Y0
	VPTEST Y0, Y0
	SETEQ  ret+24(FP)
	VZEROUPPER
	RET
