//go:build go1.26 && !go1.27 && linux && amd64 && gc && !purego

#include "textflag.h"

// Offsets in the structures g, m and p of runtime/runtime2.go.
#define g_m         48
#define m_curg      184
#define m_p         208
#define p_status    4
#define p_schedtick 16
#define p_m         48

#define Prunning 1

// func linksAgree() bool
TEXT ·linksAgree(SB), NOSPLIT, $0-1
	MOVB  $0, ret+0(FP)
	MOVQ  (TLS), AX
	MOVQ  g_m(AX), BX
	CMPQ  m_curg(BX), AX
	JNE   done
	MOVQ  m_p(BX), CX
	CMPQ  p_m(CX), BX
	JNE   done
	CMPL  p_status(CX), $Prunning
	SETEQ ret+0(FP)

done:
	RET

// func tick()
TEXT ·tick(SB), NOSPLIT, $0-0
	MOVQ (TLS), AX
	MOVQ g_m(AX), AX
	MOVQ m_p(AX), AX
	INCL p_schedtick(AX)
	RET
