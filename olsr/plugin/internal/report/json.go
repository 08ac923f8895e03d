package report

import (
	"bufio"
	"fmt"
	"strconv"
	"unicode/utf8"
)

// JSON streams a document in olsrd's layout, which encoding/json cannot give:
// scripts filter its lines and match "key": value with that one space, and an
// answer is never held whole. An empty key makes an element of an array.
type JSON struct {
	w      *bufio.Writer
	pretty bool
	depth  int
	filled bool // the open object or array has a member
}

// WriteJSON writes an object with what members adds to it, and a newline.
func WriteJSON(w *bufio.Writer, pretty bool, members func(*JSON)) {
	j := &JSON{w: w, pretty: pretty}
	j.nest('{', '}', func() { members(j) })
	_ = w.WriteByte('\n')
}

// Object adds an object.
func (j *JSON) Object(key string, members func()) {
	j.begin(key)
	j.nest('{', '}', members)
}

// Array adds an array.
func (j *JSON) Array(key string, elements func()) {
	j.begin(key)
	j.nest('[', ']', elements)
}

// Objects adds an array with an object for each item.
func Objects[T any](j *JSON, key string, items []T, members func(T)) {
	j.Array(key, func() {
		for _, item := range items {
			j.Object("", func() { members(item) })
		}
	})
}

// String adds a string.
func (j *JSON) String(key, value string) {
	j.begin(key)
	j.quote(value)
}

// Bool adds true or false.
func (j *JSON) Bool(key string, value bool) {
	j.begin(key)
	j.raw(strconv.AppendBool(j.w.AvailableBuffer(), value))
}

// Int adds a whole number.
func (j *JSON) Int(key string, value int64) {
	j.begin(key)
	j.raw(strconv.AppendInt(j.w.AvailableBuffer(), value, 10))
}

// Float adds a finite number with six decimals.
func (j *JSON) Float(key string, value float64) {
	j.begin(key)
	j.raw(strconv.AppendFloat(j.w.AvailableBuffer(), value, 'f', 6, 64))
}

// raw drops the error, which a bufio.Writer keeps for Flush.
func (j *JSON) raw(text []byte) { _, _ = j.w.Write(text) }

func (j *JSON) nest(opening, closing byte, inside func()) {
	_ = j.w.WriteByte(opening)
	j.depth, j.filled = j.depth+1, false
	inside()
	j.depth, j.filled = j.depth-1, true
	j.newLine()
	_ = j.w.WriteByte(closing)
}

func (j *JSON) begin(key string) {
	if j.filled {
		_ = j.w.WriteByte(',')
	}
	j.filled = true
	j.newLine()
	if key != "" {
		j.quote(key)
		_, _ = j.w.WriteString(": ")
	}
}

// newLine indents with spaces, since LuCI drops lines that begin with a tab.
func (j *JSON) newLine() {
	if j.pretty {
		_ = j.w.WriteByte('\n')
		for range j.depth {
			_, _ = j.w.WriteString("  ")
		}
	}
}

func (j *JSON) quote(text string) {
	out := append(j.w.AvailableBuffer(), '"')
	for _, r := range text {
		switch {
		case r == '"' || r == '\\':
			out = append(out, '\\', byte(r))
		case r < ' ':
			out = fmt.Appendf(out, `\u%04x`, r)
		default:
			out = utf8.AppendRune(out, r)
		}
	}
	j.raw(append(out, '"'))
}
