package policy

import (
	"fmt"
	"maps"
	"net/netip"
	"reflect"
	"slices"

	"github.com/expr-lang/expr/ast"
)

// valueType is a type, in the words that an error uses.
type valueType string

const (
	number valueType = "a number"
	truth  valueType = "true or false"
	text   valueType = "a text"
)

// functions take numbers and give one, in constant time.
var functions = []string{"abs", "ceil", "float", "floor", "int", "log2", "max", "min", "round"}

// checker admits only the part of the language whose cost is bounded. It also gives
// each term one type, where the library would leave some of them to run time.
type checker struct {
	source string
	names  map[string]valueType
	terms  int
	err    *Error // the first
}

func variablesOf(t reflect.Type) map[string]valueType {
	names := map[string]valueType{}
	for _, f := range reflect.VisibleFields(t) {
		switch name := f.Tag.Get("expr"); f.Type.Kind() {
		case reflect.String:
			names[name] = text
		case reflect.Bool:
			names[name] = truth
		case reflect.Int, reflect.Float64:
			names[name] = number
		default:
		}
	}
	return names
}

func (c *checker) fail(at ast.Node, format string, args ...any) valueType {
	if c.err == nil {
		c.err = errorAt(c.source, at.Location().From, fmt.Sprintf(format, args...))
	}
	return ""
}

func (c *checker) expect(n ast.Node, want valueType) valueType {
	if got := c.typeOf(n); got != want {
		c.fail(n, "this is %s, but %s is needed", got, want)
	}
	return want
}

func (c *checker) typeOf(node ast.Node) valueType {
	if c.terms++; c.terms > maxTerms {
		return c.fail(node, "the expression has more than %d terms", maxTerms)
	}
	switch n := node.(type) {
	case *ast.IntegerNode, *ast.FloatNode:
		return number
	case *ast.BoolNode:
		return truth
	case *ast.StringNode:
		return text
	case *ast.IdentifierNode:
		if t, ok := c.names[n.Value]; ok {
			return t
		}
		return c.fail(n, "unknown name %.40q: use one of %v", n.Value, slices.Sorted(maps.Keys(c.names)))
	case *ast.UnaryNode:
		if n.Operator == "-" || n.Operator == "+" {
			return c.expect(n.Node, number)
		}
		return c.expect(n.Node, truth)
	case *ast.BinaryNode:
		return c.binary(n)
	case *ast.ConditionalNode:
		c.expect(n.Cond, truth)
		return c.expect(n.Exp2, c.typeOf(n.Exp1))
	case *ast.VariableDeclaratorNode:
		return c.let(n)
	case *ast.BuiltinNode:
		return c.builtin(n)
	case *ast.CallNode:
		return c.call(n)
	}
	return c.fail(node, "only numbers, texts, true and false can be used, and lists after \"in\"")
}

func (c *checker) binary(n *ast.BinaryNode) valueType {
	switch n.Operator {
	case "+", "-", "*", "/", "%", "**", "^":
		c.expect(n.Left, number)
		return c.expect(n.Right, number)
	case "<", "<=", ">", ">=":
		c.expect(n.Right, c.expect(n.Left, number))
	case "and", "&&", "or", "||":
		c.expect(n.Right, c.expect(n.Left, truth))
	case "contains", "startsWith", "endsWith":
		c.expect(n.Right, c.expect(n.Left, text))
	case "==", "!=":
		c.expect(n.Right, c.typeOf(n.Left))
	case "in":
		c.members(n.Right, c.typeOf(n.Left))
	default:
		return c.fail(n, "%q is not allowed here, since the cost of an expression must be bounded", n.Operator)
	}
	return truth
}

func (c *checker) members(of ast.Node, want valueType) {
	if list, ok := of.(*ast.ArrayNode); ok {
		for _, member := range list.Nodes {
			c.expect(member, want)
		}
	} else if span, ok := of.(*ast.BinaryNode); ok && isRange(span) && want == number {
		c.expect(span.Right, c.expect(span.Left, number))
	} else {
		c.fail(of, "\"in\" needs a list such as [22, 53], or for a number a range such as 5060..5070")
	}
}

func (c *checker) let(n *ast.VariableDeclaratorNode) valueType {
	if _, taken := c.names[n.Name]; taken {
		return c.fail(n, "the name %.40q is taken", n.Name)
	}
	c.names[n.Name] = c.typeOf(n.Value)
	defer delete(c.names, n.Name)
	return c.typeOf(n.Expr)
}

func (c *checker) builtin(n *ast.BuiltinNode) valueType {
	if !slices.Contains(functions, n.Name) {
		return c.fail(n, "%s is not allowed, since an expression has no loops and its cost must be bounded: use within, or one of %v", n.Name, functions)
	}
	for _, argument := range n.Arguments {
		c.expect(argument, number)
	}
	return number
}

func (c *checker) call(n *ast.CallNode) valueType {
	if name, ok := n.Callee.(*ast.IdentifierNode); !ok || name.Value != "within" {
		return c.fail(n, "unknown function: use within, or one of %v", functions)
	}
	const usage = `within takes an address and a network, as in within(src, "10.0.0.0/8")`
	if len(n.Arguments) != 2 {
		return c.fail(n, usage)
	}
	c.expect(n.Arguments[0], text)
	if network, ok := n.Arguments[1].(*ast.StringNode); !ok {
		c.fail(n.Arguments[1], usage)
	} else if _, err := netip.ParsePrefix(network.Value); err != nil {
		c.fail(network, "%.60q is not a network such as 10.0.0.0/8", network.Value)
	}
	return truth
}

// results checks the texts that are written where they would be the result.
func (c *checker) results(node ast.Node, choices []string) {
	switch n := node.(type) {
	case *ast.ConditionalNode:
		c.results(n.Exp1, choices)
		c.results(n.Exp2, choices)
	case *ast.VariableDeclaratorNode:
		c.results(n.Expr, choices)
	case *ast.StringNode:
		if !slices.Contains(choices, n.Value) {
			c.fail(n, "the result must be one of %q, not %.40q", choices, n.Value)
		}
	}
}
