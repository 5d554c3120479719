package frame

import "bytes"

// maxPartial is how many messages can wait for more pieces. A newer one displaces the oldest.
const maxPartial = 256

// A Reassembly puts pieces together. Only those of one Sender meet, so that must be something that others cannot
// pass for. Its zero value is ready, for one goroutine.
type Reassembly[Sender comparable] struct {
	partial map[messageID[Sender]]*partial
	order   [maxPartial]messageID[Sender]
	next    int
}

type messageID[Sender comparable] struct {
	from  Sender
	id    uint32
	kind  Kind
	count uint8
}

type partial struct {
	pieces     [][]byte
	have, size int
}

// Add returns a message once it is whole.
func (r *Reassembly[Sender]) Add(from Sender, f Frame) (message []byte, whole bool) {
	if f.count == 0 {
		return f.Data, true
	}
	id := messageID[Sender]{from, f.id, f.Kind, f.count}
	p := r.partial[id]
	if p == nil {
		if r.partial == nil {
			r.partial = map[messageID[Sender]]*partial{}
		}
		delete(r.partial, r.order[r.next])
		p = &partial{pieces: make([][]byte, f.count)}
		r.partial[id], r.order[r.next], r.next = p, id, (r.next+1)%maxPartial
	}
	if p.pieces[f.index] != nil || p.size+len(f.Data) > MaxMessage {
		return nil, false
	}
	p.pieces[f.index], p.have, p.size = bytes.Clone(f.Data), p.have+1, p.size+len(f.Data)
	if p.have < len(p.pieces) {
		return nil, false
	}
	delete(r.partial, id)
	return bytes.Join(p.pieces, nil), true
}
