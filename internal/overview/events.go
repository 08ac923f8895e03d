package overview

import (
	"context"
	"log/slog"
	"net/http"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/olsdn/olsdn/internal/rest"
)

const (
	maxEvents = 2048
	maxText   = 1024 // bytes
	maxWait   = 30 * time.Second
)

// Event is a line of the log.
type Event struct {
	ID     uint64     `json:"id"`
	Time   time.Time  `json:"time"`
	Level  string     `json:"level"` // info, warn or error
	Text   string     `json:"text"`
	Router netip.Addr `json:"router,omitzero"`
}

// Events is a stretch of the log, the oldest first.
type Events struct {
	Events []Event `json:"events"`
	// Last is what to ask for events after, the next time.
	Last uint64 `json:"last"`
	// Missed says that events may be lost: the log overflowed, or its program restarted.
	Missed bool `json:"missed,omitempty"`
}

// EventLog keeps the latest events. It is safe for concurrent use.
type EventLog struct {
	mu     sync.Mutex
	events []Event
	last   uint64
	grown  chan struct{} // closed by the next event
}

// NewEventLog numbers its events from the time, so that a follower notices a restart.
func NewEventLog(now time.Time) *EventLog {
	return &EventLog{last: uint64(max(now.UnixMicro(), 0)), grown: make(chan struct{})}
}

func (l *EventLog) add(e Event) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.last++
	e.ID, e.Text = l.last, strings.ToValidUTF8(e.Text[:min(len(e.Text), maxText)], "")
	l.events = append(l.events[max(len(l.events)+1-maxEvents, 0):], e)
	close(l.grown)
	l.grown = make(chan struct{})
}

// after returns the events that follow id, and what tells of the next.
func (l *EventLog) after(id uint64) (Events, <-chan struct{}) {
	l.mu.Lock()
	defer l.mu.Unlock()
	answer, news := Events{Last: l.last}, uint64(len(l.events))
	if id <= l.last && l.last-id <= news {
		news = l.last - id
	} else {
		answer.Missed = id != 0
	}
	answer.Events = append([]Event{}, l.events[len(l.events)-int(news):]...)
	return answer, l.grown
}

// AddRoute serves the log.
func (l *EventLog) AddRoute(to *rest.Server) {
	rest.Handle(to, "GET /v1/events", l.answer, "after", "wait")
	rest.Describe(to, "GET /v1/events", "The event log. With wait, the answer is held until there is news.")
}

func (l *EventLog) answer(r *http.Request) (Events, error) {
	var id uint64
	if text := r.URL.Query().Get("after"); text != "" {
		var err error
		if id, err = strconv.ParseUint(text, 10, 64); err != nil {
			return Events{}, rest.BadRequest.Errorf("after is %.40q, and must be an event's id", text)
		}
	}
	wait, err := duration(r, "wait", 0, maxWait)
	if err != nil {
		return Events{}, err
	}
	answer, grown := l.after(id)
	if len(answer.Events) == 0 {
		select {
		case <-grown:
			answer, _ = l.after(id)
		case <-time.After(wait):
		case <-r.Context().Done():
		}
	}
	return answer, nil
}

func duration(r *http.Request, name string, unset, limit time.Duration) (time.Duration, error) {
	text := r.URL.Query().Get(name)
	if text == "" {
		return unset, nil
	}
	d, err := time.ParseDuration(text)
	if err != nil || d < 0 || d > limit {
		return 0, rest.BadRequest.Errorf("%s is %.40q, and must be a time from 0s to %v", name, text, limit)
	}
	return d, nil
}

// LogEvents returns a logger whose lines are also the events that a server answers with.
func LogEvents(to *rest.Server, log *slog.Logger) *slog.Logger {
	events := NewEventLog(time.Now())
	events.AddRoute(to)
	return events.Tee(log)
}

// Tee returns a logger that writes to log, and makes an event of all but debug lines.
func (l *EventLog) Tee(log *slog.Logger) *slog.Logger {
	return slog.New(slog.NewMultiHandler(log.Handler(), recorder{log: l}))
}

type recorder struct {
	log   *EventLog
	attrs []slog.Attr
}

func (recorder) Enabled(_ context.Context, level slog.Level) bool { return level >= slog.LevelInfo }
func (r recorder) WithGroup(string) slog.Handler                  { return r }

func (r recorder) WithAttrs(attrs []slog.Attr) slog.Handler {
	return recorder{r.log, slices.Concat(r.attrs, attrs)}
}

func (r recorder) Handle(_ context.Context, line slog.Record) error {
	e := Event{Time: line.Time, Level: strings.ToLower(line.Level.String()), Text: line.Message}
	line = line.Clone()
	line.AddAttrs(r.attrs...)
	for attr := range line.Attrs {
		if addr, ok := attr.Value.Any().(netip.Addr); ok && attr.Key == "router" {
			e.Router = addr
		} else {
			e.Text += ", " + attr.Key + " " + attr.Value.Resolve().String()
		}
	}
	r.log.add(e)
	return nil
}
