package daemon

import (
	"context"
	"log/slog"
	"strconv"
	"strings"
	"sync"
	"time"
	"unicode"
	"unicode/utf8"
)

// Each message may come logBurst times at once, and then once a logPeriod.
const (
	logBurst  = 30
	logPeriod = 10 * time.Second
	// maxLogKinds bounds the messages whose rate is tracked.
	maxLogKinds = 512
)

// logLevel maps olsrd's DebugLevel. At 0, olsrd still writes its notices to syslog.
func logLevel(debugLevel int) slog.Level {
	if debugLevel >= 2 {
		return slog.LevelDebug
	}
	return slog.LevelInfo
}

// logHandler writes a record as one line, "message key=value", at a limited rate.
type logHandler struct {
	out     interface{ write(logLine) }
	level   slog.Leveler
	limiter *logLimiter
	attrs   string
	group   string
}

func newLogHandler(out interface{ write(logLine) }, level slog.Leveler) slog.Handler {
	return logHandler{out: out, level: level, limiter: &logLimiter{}}
}

func (h logHandler) Enabled(_ context.Context, level slog.Level) bool {
	return level >= h.level.Level()
}

func (h logHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	for _, a := range attrs {
		h.attrs += h.format(a)
	}
	return h
}

func (h logHandler) WithGroup(name string) slog.Handler {
	h.group += name + "."
	return h
}

func (h logHandler) Handle(_ context.Context, r slog.Record) error {
	suppressed, ok := h.limiter.admit(r.Time, r.Message)
	if !ok {
		return nil
	}
	text := quoteIf(r.Message, unprintable) + h.attrs
	for a := range r.Attrs {
		text += h.format(a)
	}
	if suppressed > 0 {
		text += " suppressed=" + strconv.Itoa(suppressed)
	}
	h.out.write(logLine{time: r.Time, level: r.Level, text: text})
	return nil
}

func (h logHandler) format(a slog.Attr) string {
	return " " + h.group + a.Key + "=" + quoteIf(a.Value.Resolve().String(), func(r rune) bool {
		return unprintable(r) || r == ' ' || r == '"' || r == '='
	})
}

func unprintable(r rune) bool { return r == utf8.RuneError || !unicode.IsPrint(r) }

// quoteIf keeps a neighbour's text from forging a line or steering a terminal.
func quoteIf(s string, special func(rune) bool) string {
	if s == "" || strings.ContainsFunc(s, special) {
		return strconv.Quote(s)
	}
	return s
}

type logLimiter struct {
	mu    sync.Mutex
	kinds map[string]logBudget
}

type logBudget struct {
	// spentUntil moves a logPeriod ahead with each line.
	spentUntil time.Time
	suppressed int
}

// admit also returns how many lines of this kind were refused since the last.
func (l *logLimiter) admit(now time.Time, kind string) (suppressed int, ok bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	b, known := l.kinds[kind]
	if l.kinds == nil || !known && len(l.kinds) >= maxLogKinds {
		l.kinds = map[string]logBudget{}
	}
	if b.spentUntil.Before(now) {
		b.spentUntil = now
	}
	if b.spentUntil.Sub(now) > (logBurst-1)*logPeriod {
		b.suppressed++
		l.kinds[kind] = b
		return 0, false
	}
	l.kinds[kind] = logBudget{spentUntil: b.spentUntil.Add(logPeriod)}
	return b.suppressed, true
}
