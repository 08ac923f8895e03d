package inspect

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/sys/unix"
)

// Printer writes for people, or with JSON for programs.
type Printer struct {
	Out   io.Writer
	JSON  bool
	Names map[netip.Addr]string
	// Rules adds the switches' rules to a trace.
	Rules bool
}

// Encode writes one line of JSON.
func (p Printer) Encode(v any) error { return json.NewEncoder(p.Out).Encode(v) }

// Clean keeps another's text from forging a line or steering a terminal.
func Clean(text string) string {
	if !strings.ContainsFunc(text, func(r rune) bool { return r == utf8.RuneError || !unicode.IsPrint(r) }) {
		return text
	}
	return strconv.Quote(text)
}

// Table aligns rows under a heading. It leaves out a column that is empty in every row.
func (p Printer) Table(heading []string, rows [][]string) error {
	widths := make([]int, len(heading))
	for _, row := range rows {
		for i := range row {
			if row[i] = Clean(row[i]); row[i] != "" {
				widths[i] = max(widths[i], len(heading[i]), utf8.RuneCountInString(row[i]))
			}
		}
	}
	var b strings.Builder
	for _, row := range append([][]string{heading}, rows...) {
		line := ""
		for i, cell := range row {
			if widths[i] > 0 {
				line += fmt.Sprintf("%-*s", widths[i]+2, cmp.Or(cell, "-"))
			}
		}
		b.WriteString(strings.TrimRight(line, " ") + "\n")
	}
	_, err := io.WriteString(p.Out, b.String())
	return err
}

// Say writes a paragraph after a lead, wrapped to the terminal, and indents its further lines as far.
func (p Printer) Say(lead, format string, args ...any) {
	width, line, empty := p.width(), lead, true
	for word := range strings.FieldsSeq(fmt.Sprintf(format, args...)) {
		if word = Clean(word); !empty && utf8.RuneCountInString(line+word) >= width {
			fmt.Fprintln(p.Out, line)
			line, empty = strings.Repeat(" ", len(lead)), true
		}
		if !empty {
			line += " "
		}
		line, empty = line+word, false
	}
	fmt.Fprintln(p.Out, line)
}

// Field writes one line of a status.
func (p Printer) Field(name, format string, args ...any) {
	p.Say(fmt.Sprintf("%-12s", name), format, args...)
}

// width is endless in a pipe, where a line should stay whole for grep.
func (p Printer) width() int {
	if f, ok := p.Out.(*os.File); ok {
		if size, err := unix.IoctlGetWinsize(int(f.Fd()), unix.TIOCGWINSZ); err == nil {
			return int(cmp.Or(size.Col, 80)) // a serial console has no size
		}
	}
	return 1 << 30
}

// Count writes a number and a noun that takes s in the plural.
func Count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return strconv.Itoa(n) + " " + noun
}

// Router writes an address, and its name if it has one.
func (p Printer) Router(addr netip.Addr) string {
	if name := p.Names[addr]; name != "" {
		return fmt.Sprintf("%v (%s)", addr, Clean(name))
	}
	return addr.String()
}

// Address writes nothing for one that is unset.
func Address(addr netip.Addr) string {
	if !addr.IsValid() {
		return ""
	}
	return addr.String()
}

// Way writes routers in order, by name where they have one.
func (p Printer) Way(routers []netip.Addr) string {
	words := make([]string, len(routers))
	for i, r := range routers {
		words[i] = cmp.Or(p.Names[r], r.String())
	}
	return strings.Join(words, " > ")
}
