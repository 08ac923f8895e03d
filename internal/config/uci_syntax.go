package config

import (
	"slices"
	"strings"
	"unicode"
)

// Limits on a UCI file.
const (
	maxUCISections = 2 * maxInterfaces
	maxUCIOptions  = 256 // in one section
)

// uciSection is a "config" section of a UCI file.
type uciSection struct {
	kind, name string
	line       int
	options    []*uciOption
}

// uciOption is an "option" line, or all "list" lines of one name.
type uciOption struct {
	name   string
	isList bool
	values []uciValue
}

type uciValue struct {
	text string
	line int
}

func (s *uciSection) option(name string) *uciOption {
	if i := slices.IndexFunc(s.options, func(o *uciOption) bool { return o.name == name }); i >= 0 {
		return s.options[i]
	}
	return nil
}

// get returns an option's value, or a list's values joined by spaces.
func (s *uciSection) get(name string) uciValue {
	o := s.option(name)
	if o == nil {
		return uciValue{line: s.line}
	}
	return joinValues(o.values)
}

func joinValues(values []uciValue) uciValue {
	texts := make([]string, len(values))
	for i, v := range values {
		texts[i] = v.text
	}
	return uciValue{strings.Join(texts, " "), values[0].line}
}

// set follows libuci: an option replaces what is there, and a list adds to it.
func (s *uciSection) set(name string, v uciValue, isList bool) {
	o := s.option(name)
	if o == nil {
		o = &uciOption{name: name}
		s.options = append(s.options, o)
	}
	if o.isList = isList; !isList {
		o.values = nil
	}
	o.values = append(o.values, v)
}

func (s *uciSection) remove(name string) {
	s.options = slices.DeleteFunc(s.options, func(o *uciOption) bool { return o.name == name })
}

// parseUCI returns the sections of a file in their order.
func parseUCI(file, text string) ([]*uciSection, error) {
	p := uciParser{text: text, pos: Pos{file, 1}, named: map[string]*uciSection{}}
	for p.text != "" {
		words, err := p.command()
		if err == nil && len(words) > 0 {
			err = p.apply(words)
		}
		if err != nil {
			return nil, err
		}
	}
	return p.sections, nil
}

type uciParser struct {
	text     string
	pos      Pos
	sections []*uciSection
	named    map[string]*uciSection
	current  *uciSection
}

func (p *uciParser) apply(words []uciValue) error {
	pos := Pos{p.pos.File, words[0].line}
	verb := strings.ToLower(words[0].text)
	verbs := []string{"config", "option", "list", "package"}
	switch {
	case !slices.Contains(verbs, verb):
		return pos.Errorf("unknown UCI command %q; the nearest known one is %s", clip(words[0].text), nearest(verb, verbs))
	case len(words) == 1:
		return pos.Errorf("%s needs a name", verb)
	case len(words) > 3:
		return pos.Errorf("%s %q: too many values; put them in one pair of quotes", verb, clip(words[1].text))
	}
	name, value := words[1].text, uciValue{line: pos.Line}
	if len(words) == 3 {
		value = words[2]
	}
	switch {
	case verb == "package":
	case verb == "config" && len(p.sections) == maxUCISections:
		return pos.Errorf("more than %d sections", maxUCISections)
	case verb == "config":
		// A second section of the same name goes on with the first.
		if p.current = p.named[value.text]; p.current == nil || value.text == "" {
			p.current = &uciSection{name: value.text, line: pos.Line}
			p.named[value.text] = p.current
			p.sections = append(p.sections, p.current)
		}
		p.current.kind = name
	case p.current == nil:
		return pos.Errorf("%s %q stands before the first config line", verb, clip(name))
	case !isUCIName(name):
		return pos.Errorf("%s %q: a name may hold only letters, digits and _", verb, clip(name))
	case len(p.current.options) == maxUCIOptions:
		return pos.Errorf("more than %d options in one section", maxUCIOptions)
	case value.text != "":
		p.current.set(name, value, verb == "list")
	}
	return nil
}

func isUCIName(name string) bool { return name != "" && span(name, wordChars) == name }

// command returns the words up to the end of a line or a semicolon.
func (p *uciParser) command() ([]uciValue, error) {
	var words []uciValue
	for {
		p.text = strings.TrimLeftFunc(p.text, func(r rune) bool { return r != '\n' && unicode.IsSpace(r) })
		switch {
		case p.text == "":
			return words, nil
		case strings.HasPrefix(p.text, "\\\n"):
			p.advance(2)
		case p.text[0] == '\n' || p.text[0] == ';':
			p.advance(1)
			return words, nil
		case p.text[0] == '#':
			comment, _, _ := strings.Cut(p.text, "\n")
			p.advance(len(comment))
		default:
			word, err := p.word()
			if err != nil {
				return nil, err
			}
			words = append(words, word)
		}
	}
}

func (p *uciParser) advance(n int) {
	p.pos.Line += strings.Count(p.text[:n], "\n")
	p.text = p.text[n:]
}

// word reads one word with the shell's quoting.
func (p *uciParser) word() (uciValue, error) {
	start := p.pos
	var word strings.Builder
	var quote byte
	for ; p.text != ""; p.advance(1) {
		switch c := p.text[0]; {
		case c == '\\' && quote != '\'' && len(p.text) > 1:
			if p.advance(1); p.text[0] != '\n' {
				word.WriteByte(p.text[0])
			}
		case quote != 0 && c == quote:
			quote = 0
		case quote == 0 && (c == '\'' || c == '"'):
			quote = c
		case quote == 0 && strings.IndexByte(" \t\n#;", c) >= 0:
			return uciValue{word.String(), start.Line}, nil
		default:
			word.WriteByte(c)
		}
	}
	if quote != 0 {
		return uciValue{}, start.Errorf("a quote is opened and never closed")
	}
	return uciValue{word.String(), start.Line}, nil
}
