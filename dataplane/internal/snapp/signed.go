package snapp

import (
	"errors"
	"time"

	"github.com/waymark-net/waymark/crypto"
	"github.com/waymark-net/waymark/dataplane/drop"
	"github.com/waymark-net/waymark/dataplane/internal/lookup"
	"github.com/waymark-net/waymark/dataplane/internal/slowpath"
	"github.com/waymark-net/waymark/dataplane/internal/stage"
	"github.com/waymark-net/waymark/internal/account"
	"github.com/waymark-net/waymark/wire"
)

// Seats is how many signed SETUPs of a worker can be on the slow path. A whole burst of one sender's fits.
const Seats = 2 * stage.BurstSize

// setups keeps the SETUPs of accountable senders (§5.2) while the slow path checks them.
type setups struct {
	lane     *slowpath.Lane
	ration   ration
	started  time.Time
	counters *Counters
	jobs     [Seats]job
	free     []*job
}

func (q *setups) init(pool *slowpath.Pool, interval time.Duration, c *Counters) {
	q.lane, q.started, q.counters = pool.NewLane(Seats), time.Now(), c
	q.ration.init(interval)
	for i := range q.jobs {
		q.free = append(q.free, &q.jobs[i])
	}
}

// hold sends a packet to the slow path, or drops it. It has its next hop, and a slot.
func (q *setups) hold(t *lookup.SNAPP, p *stage.Packet, next wire.NeighborID) {
	class := slowpath.Class{Group: uint64(p.Sender), Member: uint64(lookup.Word(wire.IPv4(p.Bytes()).Src()))}
	if p.Reason = q.ration.take(class, len(q.free), time.Since(q.started)); p.Reason != drop.NoVerdict {
		return
	}
	j := q.free[len(q.free)-1]
	q.free = q.free[:len(q.free)-1]
	*j, p.Held = job{class: class, tables: t, packet: *p, next: next}, true
	q.counters.SetupsWaiting.Add(1)
	q.lane.Submit(j)
}

func (q *setups) release(j *job) {
	*j = job{}
	q.free = append(q.free, j)
	q.counters.SetupsWaiting.Add(-1)
}

// Resume fills the start of packets with SETUPs that have been checked, gives them verdicts, and returns the count.
func (s *Stage) Resume(view *lookup.View, packets *[stage.BurstSize]stage.Packet) (n int) {
	for t := &view.SNAPP; n < len(packets); n++ {
		j, ok := s.setups.lane.Finished().(*job)
		if !ok {
			break
		}
		p := &packets[n]
		switch *p = j.packet; {
		case p.Reason != drop.NoVerdict:
		case t.Blocked[j.sender]:
			p.Reason = drop.SNAPPBlocked
		case t.ByID.Find(j.next) == nil: // it was deleted meanwhile
			p.Reason = drop.SNAPPNoID
		default:
			_, header := headers(p)
			p.Next = t.ByID.Find(j.next)
			leave(p, header.Segment(header.Pointer()))
		}
		s.Counters.SetupsChecked.Add(1)
		s.setups.release(j)
	}
	return n
}

// Close calls release for each waiting packet. The slow path must have stopped.
func (s *Stage) Close(release func(*stage.Packet)) {
	for i := range s.setups.jobs {
		if j := &s.setups.jobs[i]; j.tables != nil {
			release(&j.packet)
			s.setups.release(j)
		}
	}
}

// A job checks one SETUP, and fills its slot. All of it belongs to the slow path while it is out.
type job struct {
	class  slowpath.Class
	tables *lookup.SNAPP // nil in a job that is free
	packet stage.Packet
	next   wire.NeighborID
	sender wire.SenderID
}

// Class implements [slowpath.Job].
func (j *job) Class() slowpath.Class { return j.class }

// Step implements [slowpath.Job].
func (j *job) Step() (done bool) {
	ip, header := headers(&j.packet)
	sender, err := j.tables.Trust.Verify(ip, time.Now())
	if err == nil {
		j.sender = sender.ID()
		err = j.fillSlot(ip, header, sender)
	}
	if errors.Is(err, account.ErrSignature) {
		j.packet.Reason = drop.SNAPPBadSignature
	} else if err != nil {
		j.packet.Reason = drop.SNAPPUntrusted
	}
	return true
}

// fillSlot is equation 5.
func (j *job) fillSlot(ip wire.IPv4, header wire.SNAPP, sender account.Sender) error {
	var first, second, scratch [1]crypto.Block
	var segment [1]wire.Segment
	describe(&first[0], &second[0], j.tables, ip, j.next, header.S())
	second[0] = j.sender
	makeSegments(segment[:], first[:], second[:], scratch[:], j.tables)
	header.SetSegment(header.Pointer(), segment[0])

	account.SessionInput(&first[0], &second[0], ip, j.sender, segment[0])
	j.tables.Key.Account.SumPairs(first[:], second[:])
	sealed, err := account.SealKey(sender.Key, first[0])
	copy(header.Attachment(header.Pointer()), sealed)
	return err
}
