package logs

import (
	"log/slog"
	"sync"
	"sync/atomic"
	"time"
)

// allowance is burst lines at once, and then one each period.
type allowance struct {
	burst  int
	period time.Duration
}

var (
	perMessage = allowance{30, 10 * time.Second}
	// perLevel holds back messages whose text varies. Chatter cannot use up the errors' share.
	perLevel = allowance{1000, 200 * time.Millisecond}
)

// maxKinds bounds the messages whose rate is tracked.
const maxKinds = 512

type limiter struct {
	mu     sync.Mutex
	kinds  map[string]budget
	levels map[slog.Level]budget
	total  atomic.Uint64 // of lines refused
}

type budget struct {
	// spentUntil moves a period ahead with each line.
	spentUntil time.Time
	suppressed int
}

func (b *budget) spend(now time.Time, a allowance) bool {
	if b.spentUntil.Before(now) {
		b.spentUntil = now
	}
	if b.spentUntil.Sub(now) > time.Duration(a.burst-1)*a.period {
		b.suppressed++
		return false
	}
	b.spentUntil = b.spentUntil.Add(a.period)
	return true
}

// admit also returns how many lines of this kind or level were refused since the last.
func (l *limiter) admit(now time.Time, level slog.Level, kind string) (suppressed int, ok bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	own, known := l.kinds[kind]
	if l.kinds == nil || !known && len(l.kinds) >= maxKinds {
		l.kinds = map[string]budget{}
	}
	if l.levels == nil {
		l.levels = map[slog.Level]budget{}
	}
	shared := l.levels[level]
	if ok = own.spend(now, perMessage) && shared.spend(now, perLevel); ok {
		suppressed, own.suppressed, shared.suppressed = own.suppressed+shared.suppressed, 0, 0
	} else {
		l.total.Add(1)
	}
	l.kinds[kind], l.levels[level] = own, shared
	return suppressed, ok
}
