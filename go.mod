module github.com/waymark-net/waymark

go 1.26.0

require (
	filippo.io/edwards25519 v1.2.0
	github.com/google/gopacket v1.1.19
	github.com/zeebo/blake3 v0.2.4
	golang.org/x/sys v0.51.0
	pgregory.net/rapid v1.3.0
)

require github.com/klauspost/cpuid/v2 v2.0.12 // indirect
