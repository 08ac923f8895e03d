package ovs

import (
	"math"
	"slices"

	"github.com/olsdn/olsdn/sdn/ovs/internal/openflow"
)

// request awaits the answer to a bundle or a dump.
type request struct {
	first, last uint32 // the xids of its messages
	see         func(Installed)
	done        chan error
}

// refusal is the switch's error for one of a request's messages.
type refusal struct {
	error
	index int
}

// ask sends the count messages that build makes, and waits for an error or the
// answer to the last. It passes each rule of a dump to see.
func (s *Switch) ask(count int, build func(first uint32) []byte, see func(Installed)) error {
	s.mu.Lock()
	if s.xid > math.MaxUint32-uint32(count) {
		s.xid = 0 // which is for messages that need no answer
	}
	r := &request{first: s.xid + 1, last: s.xid + uint32(count), see: see, done: make(chan error, 1)}
	s.xid, s.waiting = r.last, append(s.waiting, r)
	s.mu.Unlock()

	s.write(build(r.first))
	select {
	case err := <-r.done:
		return err
	case <-s.Done():
		s.mu.Lock()
		defer s.mu.Unlock()
		s.forget(r)
		return s.Err()
	}
}

func (s *Switch) forget(r *request) {
	s.waiting = slices.DeleteFunc(s.waiting, func(other *request) bool { return other == r })
}

func (s *Switch) answer(m openflow.Message) {
	s.mu.Lock()
	defer s.mu.Unlock()
	i := slices.IndexFunc(s.waiting, func(r *request) bool { return r.first <= m.XID && m.XID <= r.last })
	if i < 0 {
		return // a refused packet is a lost packet, and no more
	}
	r := s.waiting[i]
	var err error
	switch m.Type {
	case openflow.TypeError:
		err = refusal{openflow.ParseError(m.Body), int(m.XID - r.first)}
	case openflow.TypeDumpReply:
		var rules []Installed
		rules, err = openflow.ParseDump(nil, m.Body)
		for _, installed := range rules {
			r.see(installed)
		}
	}
	if err != nil || m.XID == r.last && m.Last() {
		s.forget(r)
		r.done <- err
	}
}
