package config

import (
	"errors"
	"net/netip"
	"reflect"
	"slices"
	"strings"
)

// confParser reads olsrd.conf. It takes all that olsrd takes, with the same
// meaning, and is kinder about letter case, quotes and decimal points. Text
// that olsrd skips in silence gets a warning.
type confParser struct {
	*loader
	draft  *draft
	file   string
	tokens []token

	stmt     origin  // the statement being read
	plugin   *Plugin // the block being read
	settings int     // statements read
	// inDefaults says that the block is InterfaceDefaults.
	inDefaults bool
}

// readConf adds the tokens of one file to d, and counts its settings.
func (l *loader) readConf(d *draft, file string, tokens []token) (int, error) {
	p := &confParser{loader: l, draft: d, file: file, tokens: tokens}
	for p.peek().kind != tokenEnd {
		if err := p.statement(&topScope, d.Instance); err != nil {
			return 0, err
		}
	}
	return p.settings, nil
}

func (p *confParser) pos(t token) Pos { return Pos{p.file, t.line} }

// peek returns the next token that is not a stray character.
func (p *confParser) peek() token {
	for len(p.tokens) > 0 && p.tokens[0].kind == tokenJunk {
		t := p.tokens[0]
		p.warnf(p.pos(t), "the character %q is skipped, as in olsrd; only # starts a comment", t.text)
		p.tokens = p.tokens[1:]
	}
	if len(p.tokens) == 0 {
		return token{}
	}
	return p.tokens[0]
}

func (p *confParser) next() token {
	t := p.peek()
	p.tokens = p.tokens[min(1, len(p.tokens)):]
	return t
}

// statement reads one keyword and its arguments into target, a pointer to the
// struct that the scope's keys start from.
func (p *confParser) statement(s *scope, target any) error {
	t := p.peek()
	if t.kind != tokenWord {
		return p.pos(t).Errorf("found %q where a keyword should be", clip(t.text))
	}
	if _, home := findKeyword(t.text); home == nil || p.atProse() {
		return p.skipUnknown(s)
	}
	k, ok := s.find(t.text)
	if !ok {
		k, home := findKeyword(t.text)
		return p.pos(t).Errorf("%s belongs %s, not %s; is a brace missing?", k.name, home.where, s.where)
	}
	p.next()
	p.settings++
	p.stmt = origin{Pos: p.pos(t), name: k.name}
	f, _ := fieldAt(target, k.key)
	if k.read != nil {
		return k.read(p, f)
	}
	return p.value(f)
}

// atProse reports a word such as "mode" in a sentence that has lost its #.
// olsrd knows keywords only in their exact case, and skips it.
func (p *confParser) atProse() bool {
	if k, _ := findKeyword(p.tokens[0].text); k.name == p.tokens[0].text {
		return false
	}
	if len(p.tokens) < 2 {
		return true
	}
	_, isBool := parseBool(p.tokens[1].text)
	return !p.tokens[1].isValue() && !p.tokens[1].is("{") && !isBool && !strings.EqualFold(p.tokens[1].text, "default")
}

// skipUnknown passes over the words of a line that begins with no keyword.
// olsrd does too, but stumbles over any value that follows them.
func (p *confParser) skipUnknown(s *scope) error {
	first := p.next()
	pos := p.pos(first)
	old, obsolete := findObsolete(first.text)
	skipped := first.text
	for ; len(p.tokens) > 0 && p.tokens[0].line == first.line; p.tokens = p.tokens[1:] {
		t := p.tokens[0]
		if k, _ := findKeyword(t.text); t.is("}") || t.kind == tokenWord && k.name == t.text {
			break
		}
		if !obsolete && (t.isValue() || t.kind == tokenMark) {
			return p.unknownKeyword(first, s)
		}
		skipped = clip(skipped + " " + t.text)
	}
	switch {
	case obsolete && old.cutsOffIPv6 && p.draft.IPv6:
		return pos.Errorf("%s is obsolete, and without it %s", old.name, old.lost)
	case obsolete:
		p.warnf(pos, "%s is obsolete and ignored: %s", old.name, old.lost)
	case p.peek().is("{"):
		return p.unknownKeyword(first, s)
	default:
		p.warnf(pos, "%q is no setting and is skipped, as in olsrd", clip(skipped))
	}
	return nil
}

func (p *confParser) unknownKeyword(t token, s *scope) error {
	return p.pos(t).Errorf("unknown keyword %q; the nearest known one is %s", clip(t.text), nearest(t.text, s.names()))
}

// block reads a pair of braces, and calls item until the closing one.
func (p *confParser) block(item func() error) error {
	opening := p.stmt
	if !p.next().is("{") {
		return opening.errorf("want a block in braces")
	}
	for !p.peek().is("}") {
		if p.peek().kind == tokenEnd {
			return opening.errorf("the block is never closed with }")
		}
		if err := item(); err != nil {
			return err
		}
	}
	p.next()
	return nil
}

func (p *confParser) statements(s *scope, target any) error {
	return p.block(func() error { return p.statement(s, target) })
}

// argument takes the statement's next value, and notes it for messages.
func (p *confParser) argument() (token, error) {
	t := p.peek()
	_, home := findKeyword(t.text)
	if t.kind == tokenEnd || t.kind == tokenMark || t.kind == tokenWord && home != nil {
		return t, p.stmt.errorf("a value is missing")
	}
	p.stmt.text = strings.TrimSpace(p.stmt.text + " " + t.text)
	return p.next(), nil
}

// fault places an error of a value's parser at the statement.
func (p *confParser) fault(err error) error {
	var placed *Error
	if err == nil || errors.As(err, &placed) {
		return err
	}
	return p.stmt.errorf("%v", err)
}

func (p *confParser) hnaBlock(field) error {
	name := p.stmt.name
	return p.block(func() error {
		t := p.peek()
		if _, home := findKeyword(t.text); t.kind == tokenWord && home != nil {
			return p.pos(t).Errorf("found %s in an %s block; is a brace missing?", t.text, name)
		}
		if t.kind == tokenWord {
			return p.skipUnknown(&topScope)
		}
		p.stmt = origin{Pos: p.pos(t), name: name}
		return p.hnaEntry(name == "Hna6")
	})
}

func (p *confParser) hnaEntry(ipv6 bool) error {
	network, err := p.network(true)
	switch {
	case err != nil:
		return err
	case network.Addr().Is6() != ipv6:
		return p.stmt.errorf("the address is of the other family")
	case ipv6 != p.draft.IPv6:
		p.warnf(p.stmt.Pos, "%s: not announced, as in olsrd: IpVersion is %s at this point", p.stmt, ipVersionName(p.draft.IPv6))
		return nil
	case ipv6 && network != network.Masked():
		p.warnf(p.stmt.Pos, "%s: has host bits; %s is announced", p.stmt, network.Masked())
		network = network.Masked()
	}
	return p.addHNA(p.draft, network, p.stmt)
}

func (l *loader) addHNA(d *draft, network netip.Prefix, o origin) error {
	if network != network.Masked() {
		return o.errorf("not a network address; its network is %s", network.Masked())
	}
	d.HNA = append(d.HNA, network)
	l.origins[network] = o
	return nil
}

func (p *confParser) interfaceBlock(field) error {
	var names []token
	for p.peek().kind == tokenString {
		names = append(names, p.next())
	}
	if p.peek().kind == tokenWord {
		return p.stmt.errorf("want the interfaces' names in double quotes, then a block in braces")
	}
	if len(names) == 0 {
		p.warnf(p.stmt.Pos, "Interface: the block names no interface, so it has no effect")
	}
	block := new(Interface)
	if err := p.statements(&interfaceScope, block); err != nil {
		return err
	}
	multipliers := block.Multipliers
	for _, name := range names {
		iface, err := p.draft.mention(name.text, p.pos(name))
		if err == nil {
			block.Multipliers = p.newTo(iface, multipliers)
			err = p.configure(iface, block)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// newTo leaves out the neighbours to which an earlier block has given a factor.
func (p *confParser) newTo(iface *Interface, multipliers []Multiplier) (fresh []Multiplier) {
	for _, m := range multipliers {
		if m.Neighbor.IsValid() && slices.ContainsFunc(iface.Multipliers, m.sameNeighbor) {
			p.warnOfSecondFactor(p.origins[m.Neighbor])
		} else {
			fresh = append(fresh, m)
		}
	}
	return fresh
}

// defaultsBlock starts afresh: in olsrd a second block replaces the first.
func (p *confParser) defaultsBlock(f field) error {
	if first, again := p.origins[f.ptr()]; again {
		p.warnf(first.Pos, "InterfaceDefaults: replaced by the block at %s, as in olsrd", p.stmt.Pos)
	}
	p.origins[f.ptr()] = p.stmt
	block, fresh := new(Interface), defaultInterface()
	p.inDefaults = true
	defer func() { p.inDefaults = false }()
	if err := p.statements(&interfaceScope, block); err != nil {
		return err
	}
	f.value.Set(reflect.ValueOf(fresh))
	return p.configure(&p.draft.InterfaceDefaults, block)
}

func (p *confParser) ipcBlock(field) error {
	return p.statements(&ipcScope, p.draft.Instance)
}

func (p *confParser) pluginBlock(field) error {
	library, err := p.quoted()
	if err != nil {
		return err
	}
	if p.plugin, err = p.draft.plugin(library, p.stmt.Pos); err != nil {
		return err
	}
	// As in olsrd, one that is named again goes last.
	named, plugins := *p.plugin, p.draft.Plugins
	p.draft.Plugins = append(slices.DeleteFunc(plugins, func(other Plugin) bool { return other.Name == named.Name }), named)
	p.plugin = &p.draft.Plugins[len(p.draft.Plugins)-1]
	return p.statements(&pluginScope, p.draft.Instance)
}

func (p *confParser) pluginParam(field) error {
	key, err := p.quoted()
	if err != nil {
		return err
	}
	value, err := p.quoted()
	p.plugin.Params = append(p.plugin.Params, Param{strings.ToLower(key), value, p.stmt.Pos})
	return err
}

func ipVersionName(ipv6 bool) string {
	if ipv6 {
		return "6"
	}
	return "4"
}
