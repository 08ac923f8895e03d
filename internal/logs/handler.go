package logs

import (
	"context"
	"log/slog"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// maxLine leaves room for stack traces, and is within what journald takes as one line.
const maxLine = 32 << 10

// handler writes a record as one line, "message key=value", at a limited rate.
type handler struct {
	out     interface{ write(line) }
	level   slog.Leveler
	limiter *limiter
	attrs   string
	group   string
}

func newHandler(out interface{ write(line) }, level slog.Leveler) handler {
	return handler{out: out, level: level, limiter: &limiter{}}
}

func (h handler) Enabled(_ context.Context, level slog.Level) bool {
	return level >= h.level.Level()
}

func (h handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	for _, a := range attrs {
		h.attrs += h.format(a)
	}
	return h
}

func (h handler) WithGroup(name string) slog.Handler {
	h.group += name + "."
	return h
}

func (h handler) Handle(_ context.Context, r slog.Record) error {
	suppressed, ok := h.limiter.admit(r.Time, r.Level, r.Message)
	if !ok {
		return nil
	}
	text := quoteIf(r.Message, unprintable) + h.attrs
	for a := range r.Attrs {
		text += h.format(a)
	}
	if len(text) > maxLine {
		text = strings.ToValidUTF8(text[:maxLine], "") + "..."
	}
	if suppressed > 0 {
		text += " suppressed=" + strconv.Itoa(suppressed)
	}
	h.out.write(line{time: r.Time, level: r.Level, text: text})
	return nil
}

func (h handler) format(a slog.Attr) string {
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
