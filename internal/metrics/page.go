// Package metrics serves Prometheus's text format. It keeps no state: each
// scrape asks the program to fill a Page. The client library, and net/http
// with it, would not fit a small router.
package metrics

import (
	"fmt"
	"strconv"
	"strings"
)

// Page is the answer to one scrape. The zero value is empty.
type Page struct {
	families []*family
	byName   map[string]*family
}

// family is a metric with its samples, which the format wants in one block.
type family struct {
	name, kind, help string
	samples          []byte
}

var (
	helpEscapes  = strings.NewReplacer(`\`, `\\`, "\n", `\n`)
	labelEscapes = strings.NewReplacer(`\`, `\\`, "\n", `\n`, `"`, `\"`)
)

// Gauge adds a sample. Labels are names and values in turn; a value may be any text.
func (p *Page) Gauge(name, help string, value float64, labels ...string) {
	p.family(name, "gauge", help).add(value, labels)
}

// Flag adds a gauge that is 1 or 0.
func (p *Page) Flag(name, help string, set bool, labels ...string) {
	value := 0.0
	if set {
		value = 1
	}
	p.Gauge(name, help, value, labels...)
}

// Counter adds a sample of a metric whose name ends in _total.
func (p *Page) Counter(name, help string, value float64, labels ...string) {
	p.family(name, "counter", help).add(value, labels)
}

func (p *Page) family(name, kind, help string) *family {
	f := p.byName[name]
	if f == nil {
		if p.byName == nil {
			p.byName = map[string]*family{}
		}
		f = &family{name: name, kind: kind, help: help}
		p.families, p.byName[name] = append(p.families, f), f
	}
	return f
}

func (f *family) add(value float64, labels []string) {
	b, separator := append(f.samples, f.name...), '{'
	for i := 0; i+1 < len(labels); i += 2 {
		b = fmt.Appendf(b, `%c%s="%s"`, separator, labels[i], labelEscapes.Replace(strings.ToValidUTF8(labels[i+1], "\uFFFD")))
		separator = ','
	}
	if len(labels) > 0 {
		b = append(b, '}')
	}
	f.samples = append(strconv.AppendFloat(append(b, ' '), value, 'f', -1, 64), '\n')
}

func (p *Page) text() (b []byte) {
	for _, f := range p.families {
		b = fmt.Appendf(b, "# HELP %s %s\n# TYPE %s %s\n%s", f.name, helpEscapes.Replace(f.help), f.name, f.kind, f.samples)
	}
	return b
}
