package config

import (
	"errors"
	"io"
	"strconv"
	"strings"

	"gopkg.in/yaml.v3"
)

// maxYAMLDepth bounds the nesting of a document, with its aliases expanded.
const maxYAMLDepth = 32

// parseYAML returns the one document in text, with no alias or merge key left in it.
func parseYAML(file, text string) (*yaml.Node, error) {
	dec := yaml.NewDecoder(strings.NewReader(text))
	var doc yaml.Node
	if err := dec.Decode(&doc); errors.Is(err, io.EOF) {
		return nil, Pos{File: file}.Errorf("the file holds no setting")
	} else if err != nil {
		return nil, syntaxError(file, text, err)
	}
	var second yaml.Node
	if err := dec.Decode(&second); err == nil && !isNull(second.Content[0]) {
		return nil, Pos{file, second.Line}.Errorf("a second YAML document begins here; the file may hold only one")
	} else if err != nil && !errors.Is(err, io.EOF) {
		return nil, syntaxError(file, text, err)
	}
	x := expander{file: file}
	return x.expand(doc.Content[0], 0)
}

// syntaxError takes the line out of the library's message.
func syntaxError(file, text string, err error) error {
	pos := Pos{file, 1}
	cause := strings.TrimPrefix(err.Error(), "yaml: ")
	if rest, ok := strings.CutPrefix(cause, "line "); ok {
		number, after, _ := strings.Cut(rest, ": ")
		if n, err := strconv.Atoi(number); err == nil {
			pos.Line, cause = n, after
		}
	}
	if strings.Contains(cause, "cannot start any token") && strings.Contains(text, "\n\t") {
		cause += "; YAML is indented with spaces, not tabs"
	}
	return pos.Errorf("not valid YAML: %s", cause)
}

func isNull(n *yaml.Node) bool { return n.Kind == yaml.ScalarNode && n.ShortTag() == "!!null" }

type expander struct {
	file  string
	nodes int
}

func (x *expander) expand(n *yaml.Node, depth int) (*yaml.Node, error) {
	pos := Pos{x.file, n.Line}
	if x.nodes++; x.nodes > maxValues {
		return nil, pos.Errorf("more than %d values, counting those behind aliases", maxValues)
	}
	if depth > maxYAMLDepth {
		return nil, pos.Errorf("nested more than %d deep", maxYAMLDepth)
	}
	if n.Kind == yaml.AliasNode {
		return x.expand(n.Alias, depth+1)
	}
	if len(n.Content) == 0 {
		return n, nil
	}
	out := *n
	out.Content = make([]*yaml.Node, len(n.Content))
	for i, child := range n.Content {
		var err error
		if out.Content[i], err = x.expand(child, depth+1); err != nil {
			return nil, err
		}
	}
	if out.Kind == yaml.MappingNode {
		return &out, x.flatten(&out)
	}
	return &out, nil
}

// flatten refuses a key that is given twice, and replaces "<<" by the pairs
// that it stands for.
func (x *expander) flatten(m *yaml.Node) error {
	var own, merged []*yaml.Node
	lines := map[string]int{}
	for key, value := range pairs(m) {
		if first, again := lines[key.Value]; again {
			return Pos{x.file, key.Line}.Errorf("the key %q is already given on line %d", clip(key.Value), first)
		}
		lines[key.Value] = key.Line
		if key.ShortTag() == "!!merge" {
			merged = items(value)
		} else {
			own = append(own, key, value)
		}
	}
	for _, source := range merged {
		if source.Kind != yaml.MappingNode {
			return Pos{x.file, source.Line}.Errorf("<< wants keys and values")
		}
		for key, value := range pairs(source) {
			if _, overridden := lines[key.Value]; !overridden {
				lines[key.Value] = key.Line
				own = append(own, key, value)
			}
		}
	}
	m.Content = own
	return nil
}

// pairs yields the keys and values of a mapping.
func pairs(m *yaml.Node) func(func(key, value *yaml.Node) bool) {
	return func(yield func(key, value *yaml.Node) bool) {
		for i := 0; m.Kind == yaml.MappingNode && i+1 < len(m.Content); i += 2 {
			if !yield(m.Content[i], m.Content[i+1]) {
				return
			}
		}
	}
}

// valueOf returns the value of a mapping's key, or nil.
func valueOf(m *yaml.Node, name string) *yaml.Node {
	for key, value := range pairs(m) {
		if key.Value == name {
			return value
		}
	}
	return nil
}

// items returns the members of a list. One value alone is a list of one.
func items(n *yaml.Node) []*yaml.Node {
	switch {
	case n.Kind == yaml.SequenceNode:
		return n.Content
	case isNull(n):
		return nil
	}
	return []*yaml.Node{n}
}
