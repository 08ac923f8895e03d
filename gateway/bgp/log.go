package bgp

import (
	"fmt"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	gobgp "github.com/osrg/gobgp/v3/pkg/log"
)

// quietTime is how long a warning of GoBGP's is not repeated.
const quietTime = time.Minute

// libraryLog is GoBGP's logger. It is also the only place where GoBGP says why a session ended.
type libraryLog struct {
	log *slog.Logger

	mu      sync.Mutex
	reasons map[string]string // by neighbour
	dials   map[string]string // the same: why the last one failed
	said    map[string]time.Time
}

const holdTimerExpired = "hold timer expired"

// whyDown returns why a session ended, and whether the neighbour fell silent.
func (l *libraryLog) whyDown(neighbor netip.Addr) (reason string, silent bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	reason = l.reasons[neighbor.String()]
	return reason, reason == holdTimerExpired
}

func (l *libraryLog) Info(msg string, fields gobgp.Fields) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch key := fmt.Sprint(fields["Key"]); {
	case msg == "Peer Up":
		delete(l.reasons, key)
		delete(l.dials, key)
	case msg == "Peer Down" && l.reasons[key] == "":
		l.note(key, fmt.Sprint(fields["Reason"]))
	}
}

func (l *libraryLog) note(neighbor, reason string) {
	if l.reasons == nil {
		l.reasons = map[string]string{}
	}
	l.reasons[neighbor] = reason
}

func (l *libraryLog) Warn(msg string, fields gobgp.Fields) {
	l.mu.Lock()
	defer l.mu.Unlock()
	key := fmt.Sprint(fields["Key"])
	if msg == holdTimerExpired {
		l.note(key, msg)
	}
	maps.DeleteFunc(l.said, func(_ string, at time.Time) bool { return time.Since(at) > quietTime })
	// A neighbour chooses some keys and texts, so their number is bounded.
	if _, said := l.said[msg+key]; said || len(l.said) >= 64 {
		return
	}
	if l.said == nil {
		l.said = map[string]time.Time{}
	}
	l.said[msg+key] = time.Now()
	l.log.Warn(msg, attributes(fields)...)
}

func (l *libraryLog) Error(msg string, fields gobgp.Fields) { l.Warn(msg, fields) }

func (l *libraryLog) Fatal(msg string, fields gobgp.Fields) { l.Panic(msg, fields) }

func (*libraryLog) Panic(msg string, fields gobgp.Fields) { panic(fmt.Sprint("GoBGP: ", msg, fields)) }

// Debug is where GoBGP tells of a failed dial, such as on a kernel without TCP MD5.
func (l *libraryLog) Debug(msg string, fields gobgp.Fields) {
	if msg != "failed to connect" {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.dials == nil {
		l.dials = map[string]string{}
	}
	l.dials[fmt.Sprint(fields["Key"])] = fmt.Sprint(fields["Error"])
}

// whyNoSession returns the error of the last dial that failed since the last session, if any.
func (l *libraryLog) whyNoSession(neighbor netip.Addr) string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.dials[neighbor.String()]
}

func (*libraryLog) SetLevel(gobgp.LogLevel) {}

func (*libraryLog) GetLevel() gobgp.LogLevel { return gobgp.DebugLevel }

func attributes(fields gobgp.Fields) (attrs []any) {
	for _, key := range slices.Sorted(maps.Keys(fields)) {
		if key != "Topic" {
			attrs = append(attrs, strings.ToLower(key), fmt.Sprint(fields[key]))
		}
	}
	return attrs
}
