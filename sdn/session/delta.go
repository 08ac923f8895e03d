package session

import "github.com/olsdn/olsdn/sdn/api"

// maxTouched bounds the journal. Past it the whole state is about as cheap.
const maxTouched = 4096

// Delta is what an agent needs to catch up with the state.
type Delta struct {
	api.State
	// Partial says that the paths are as they were, and that State holds only the
	// flows that are new or changed. Ended then holds those that are gone.
	Partial bool
	Ended   []api.Flow
}

// journal notes which flows have changed, so that a new flow costs the same
// however many there are. The zero journal says that anything may have.
type journal struct{ touched map[flowID]struct{} }

type flowID struct {
	key   api.FlowKey
	reply bool
}

func (j *journal) touch(key api.FlowKey, reply bool) {
	if len(j.touched) >= maxTouched {
		j.touchAll()
	}
	if j.touched != nil {
		j.touched[flowID{key, reply}] = struct{}{}
	}
}

func (j *journal) touchAll() { j.touched = nil }

// Delta returns what has changed since it was last called, or else the whole state.
func (s *Session) Delta(whole bool) Delta {
	s.mu.Lock()
	defer s.mu.Unlock()
	touched := s.table.journal.touched
	s.table.journal.touched = map[flowID]struct{}{}
	if whole || touched == nil {
		return Delta{State: s.state()}
	}
	d := Delta{State: api.State{Version: s.version}, Partial: true}
	for id := range touched {
		if flow, held := s.table.flowsOf(id.reply)[id.key]; held {
			d.Flows = append(d.Flows, s.table.resolve(flow, s.self))
		} else {
			d.Ended = append(d.Ended, api.Flow{Key: id.key, Reply: id.reply})
		}
	}
	return d
}
