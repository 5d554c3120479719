// Package mem compares a few hundred bytes, in half the instructions of [bytes.Equal], which takes the
// last 63 of them a word at a time.
package mem
