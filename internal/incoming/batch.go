package incoming

// CheckAll is [Table.Check] for many sources of one port.
func (t *Table) CheckAll(sources []uint32, port Port, verdicts []Verdict) {
	for i, src := range sources {
		verdicts[i] = t.Check(src, port)
	}
}
