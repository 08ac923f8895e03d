// Package meshfile reads the graph of a mesh from a NetJSON NetworkGraph or from
// jsoninfo's output, in a file or from a running router.
package meshfile

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/olsdn/olsdn/internal/textfile"
)

// Limits of the input: several times the largest OLSR mesh on record.
const (
	maxBytes   = 32 << 20
	maxRouters = 1 << 13
	maxLinks   = 1 << 16
	maxName    = 255 // bytes
)

// brokenETX is the cost from which OLSR does not use a link.
const brokenETX = 4096

// Mesh is a graph of routers, in the order of the input.
type Mesh struct {
	Label   string
	Routers []Router
	// Links has one entry for each pair of neighbours: the cheapest that the input lists.
	Links []Link
	// Guessed says that the file is not Unicode, so that names may be misread.
	Guessed bool
}

// Router is a node of the graph.
type Router struct {
	ID      string // usually the main address
	Label   string
	Gateway bool
	SDN     bool
}

// Link works both ways. A and B are indices of routers.
type Link struct {
	A, B int
	ETX  float64 // above 0; below 1 for a cable under etx_ffeth
	Rate float64 // bit/s, or 0 if unknown
}

// Read reads a file. Every error names it.
func Read(path string) (*Mesh, error) {
	text, guessed, err := textfile.ReadGuessing(path, maxBytes)
	if err != nil {
		return nil, err
	}
	m, err := Parse(path, text)
	if err == nil {
		m.Guessed = guessed
	}
	return m, err
}

// document has the fields of both formats.
type document struct {
	Type string
	jsonInfo
}

// Parse reads text that came from source, which every error names.
func Parse(source, text string) (*Mesh, error) {
	m, err := parseDocument([]byte(text))
	if err != nil {
		return nil, explain(source, text, err)
	}
	return m, nil
}

func parseDocument(data []byte) (*Mesh, error) {
	if !bytes.HasPrefix(bytes.TrimSpace(data), []byte("{")) {
		return nil, fmt.Errorf(`it does not start with "{": %w`, errUnknownFormat)
	}
	var doc document
	if err := json.Unmarshal(data, &doc); err != nil {
		return nil, err
	}
	b := newBuilder()
	var err error
	if doc.Type != "" {
		err = b.netJSON(data)
	} else {
		err = b.jsonInfo(doc.jsonInfo)
	}
	if err == nil && len(b.Links) == 0 {
		err = errors.New("the mesh has no working link")
	}
	return &b.Mesh, err
}

var errUnknownFormat = errors.New(`want a NetJSON NetworkGraph, or jsoninfo's answer to "/topology/hna"`)

// explain gives an error its place.
func explain(source, text string, err error) error {
	line := func(offset int64) int { return 1 + strings.Count(text[:min(max(int(offset)-1, 0), len(text))], "\n") }
	if e, ok := errors.AsType[*json.SyntaxError](err); ok {
		return fmt.Errorf("%s:%d: not JSON: %w", source, line(e.Offset), err)
	}
	if e, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		field := strings.ToLower(e.Field[strings.LastIndex(e.Field, ".")+1:])
		return fmt.Errorf("%s:%d: %q cannot be a JSON %s", source, line(e.Offset), field, e.Value)
	}
	return fmt.Errorf("%s: %w", source, err)
}

type builder struct {
	Mesh
	routers map[string]int
	links   map[[2]int]int
}

func newBuilder() *builder { return &builder{routers: map[string]int{}, links: map[[2]int]int{}} }

// router returns a router's index, and adds it if it is new.
func (b *builder) router(id string) (int, error) {
	id = strings.TrimSpace(id)
	if i, known := b.routers[id]; known {
		return i, nil
	}
	switch {
	case id == "":
		return 0, errors.New("a router has no id")
	case len(id) > maxName:
		return 0, fmt.Errorf("a router's id is longer than %d bytes", maxName)
	case len(b.Routers) == maxRouters:
		return 0, fmt.Errorf("the mesh has more than %d routers", maxRouters)
	}
	b.routers[id] = len(b.Routers)
	b.Routers = append(b.Routers, Router{ID: id})
	return len(b.Routers) - 1, nil
}

func (b *builder) link(from, to string, etx, rate float64) error {
	i, err := b.router(from)
	if err != nil {
		return err
	}
	j, err := b.router(to)
	if err != nil {
		return err
	}
	if etx <= 0 {
		return fmt.Errorf("the cost is %v, and must be an ETX above 0", etx)
	}
	if i == j || etx >= brokenETX {
		return nil
	}
	pair := [2]int{min(i, j), max(i, j)}
	if at, known := b.links[pair]; known {
		if l := &b.Links[at]; etx < l.ETX {
			l.ETX = etx
		}
		b.Links[at].Rate = max(b.Links[at].Rate, rate)
		return nil
	}
	if len(b.Links) == maxLinks {
		return fmt.Errorf("the mesh has more than %d links", maxLinks)
	}
	b.links[pair] = len(b.Links)
	b.Links = append(b.Links, Link{i, j, etx, rate})
	return nil
}

// shorten cuts a label to maxName.
func shorten(label string) string {
	return strings.ToValidUTF8(label[:min(len(label), maxName)], "")
}
