package lab

import (
	"encoding"
	"errors"
	"fmt"
	"reflect"
	"strings"

	"github.com/agnivade/levenshtein"
	"gopkg.in/yaml.v3"

	"github.com/olsdn/olsdn/internal/textfile"
)

const (
	formatVersion   = 1
	maxScenarioSize = 1 << 20
)

// Load reads a scenario file.
func Load(path string) (Scenario, error) {
	text, err := textfile.Read(path, maxScenarioSize)
	if err != nil {
		return Scenario{}, err
	}
	return Parse(path, []byte(text))
}

// Parse reads a scenario, and checks it. Errors begin with name and a line.
func Parse(name string, data []byte) (Scenario, error) {
	var sc Scenario
	var document, second yaml.Node
	decoder := yaml.NewDecoder(strings.NewReader(string(data) + "\n---\n"))
	if err := decoder.Decode(&document); err != nil {
		return sc, fmt.Errorf("%s: %w", name, err)
	}
	root := document.Content[0]
	if err := decoder.Decode(&second); err == nil && second.Content[0].Tag != "!!null" {
		return sc, fmt.Errorf("%s:%d: a file holds one scenario", name, second.Line)
	}
	if root.Tag == "!!null" {
		return sc, fmt.Errorf("%s: the file is empty", name)
	}
	// The library goes first, since it bounds what aliases may expand to.
	decodeErr := root.Decode(&sc)
	if decodeErr != nil && strings.Contains(decodeErr.Error(), "alias") {
		return sc, fmt.Errorf("%s: %w", name, decodeErr)
	}
	if line, err := (checker{}).check(root, reflect.TypeOf(sc)); err != nil {
		return sc, fmt.Errorf("%s:%d: %w", name, line, err)
	}
	if decodeErr != nil {
		return sc, fmt.Errorf("%s: %w", name, decodeErr)
	}
	if sc.Version != 0 && sc.Version != formatVersion {
		return sc, fmt.Errorf("%s:%d: version %d is not known: this program reads version %d", name, lineOf(root, "version", -1), sc.Version, formatVersion)
	}
	_, err := plan(sc)
	if item := new(itemError); errors.As(err, &item) {
		return sc, fmt.Errorf("%s:%d: %w", name, lineOf(root, item.list, item.index), item.err)
	}
	if err != nil {
		return sc, fmt.Errorf("%s:%d: %w", name, root.Line, err)
	}
	return sc, nil
}

// UnmarshalText reads a kind in any letter case.
func (k *Kind) UnmarshalText(text []byte) error {
	*k = Kind(strings.ToLower(string(text)))
	return nil
}

// UnmarshalText reads a medium in any letter case.
func (m *Medium) UnmarshalText(text []byte) error {
	*m = Medium(strings.ToLower(string(text)))
	return nil
}

// lineOf returns the line of an item in a top-level list, or else of the nearest thing that holds it.
func lineOf(root *yaml.Node, key string, index int) int {
	value := valueOf(root, key)
	switch {
	case value == nil:
		return root.Line
	case index < 0 || index >= len(value.Content):
		return value.Line
	}
	return value.Content[index].Line
}

// checker finds unknown keys and bad values with their lines, which the library
// gives only for some faults. It remembers what it has seen, for aliases' sake.
type checker map[checked]bool

type checked struct {
	node *yaml.Node
	as   reflect.Type
}

func (c checker) check(node *yaml.Node, t reflect.Type) (line int, err error) {
	if c[checked{node, t}] || node.Tag == "!!null" {
		return 0, nil
	}
	c[checked{node, t}] = true
	switch {
	case node.Kind == yaml.AliasNode:
		return c.check(node.Alias, t)
	case t.Kind() == reflect.Pointer:
		return c.check(node, t.Elem())
	case t.Kind() == reflect.Struct && node.Kind == yaml.MappingNode:
		return c.checkKeys(node, t)
	case t.Kind() == reflect.Slice && node.Kind == yaml.SequenceNode:
		for _, item := range node.Content {
			if line, err := c.check(item, t.Elem()); err != nil {
				return line, err
			}
		}
		return 0, nil
	}
	return node.Line, checkValue(node, t)
}

func checkValue(node *yaml.Node, t reflect.Type) error {
	value := reflect.New(t).Interface()
	// The library would take a bare number for a rate.
	if text, ok := value.(encoding.TextUnmarshaler); ok {
		return text.UnmarshalText([]byte(node.Value))
	}
	if node.Decode(value) == nil {
		return nil
	}
	return errors.New("want " + map[reflect.Kind]string{
		reflect.Struct: "keys and values", reflect.Map: "keys and values", reflect.Slice: "a list", reflect.String: "text",
		reflect.Bool: "true or false", reflect.Int: "a whole number", reflect.Float64: "a number such as 0.3",
	}[t.Kind()] + " here")
}

func (c checker) checkKeys(mapping *yaml.Node, t reflect.Type) (line int, err error) {
	for i := 0; i < len(mapping.Content); i += 2 {
		key, value := mapping.Content[i], mapping.Content[i+1]
		as := t // a merge key brings in more keys of the same mapping
		if key.Tag != "!!merge" {
			field := nearestField(t, key.Value)
			if known := field.Tag.Get("yaml"); known != key.Value {
				return key.Line, fmt.Errorf("unknown key %q; the nearest known one is %q", key.Value, known)
			}
			as = field.Type
		}
		if line, err := c.check(value, as); err != nil {
			return line, err
		}
	}
	return 0, nil
}

func nearestField(t reflect.Type, key string) reflect.StructField {
	distance := func(f reflect.StructField) int {
		return levenshtein.ComputeDistance(key[:min(len(key), 64)], f.Tag.Get("yaml"))
	}
	best := t.Field(0)
	for field := range t.Fields() {
		if distance(field) < distance(best) {
			best = field
		}
	}
	return best
}
