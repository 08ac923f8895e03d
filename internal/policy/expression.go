package policy

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/expr-lang/expr"
	"github.com/expr-lang/expr/ast"
	"github.com/expr-lang/expr/file"
	"github.com/expr-lang/expr/parser"
	"github.com/expr-lang/expr/vm"
)

// An expression has no loops and builds no text or list, so its size bounds its cost.
const (
	maxBytes = 4096
	maxTerms = 256
)

// Error is a fault at a place in an expression. Lines and columns count from 1.
type Error struct {
	Line, Column int
	Cause        string
}

func (e *Error) Error() string { return fmt.Sprintf("%d:%d: %s", e.Line, e.Column, e.Cause) }

// errorAt counts characters, as the parser does.
func errorAt(source string, offset int, cause string) *Error {
	runes := []rune(source)
	before := string(runes[:min(max(offset, 0), len(runes))])
	line := before[strings.LastIndexByte(before, '\n')+1:]
	return &Error{strings.Count(before, "\n") + 1, utf8.RuneCountInString(line) + 1, cause}
}

// located gives one of the library's errors the form of ours.
func located(source string, err error) *Error {
	if at, ok := errors.AsType[*file.Error](err); ok {
		return errorAt(source, at.From, fmt.Sprintf("%.200s", at.Message))
	}
	return errorAt(source, 0, fmt.Sprintf("%.200s", err))
}

// CheckSize refuses an expression that is too long to be read at all.
func CheckSize(source string) error {
	if len(source) <= maxBytes {
		return nil
	}
	return errorAt(source, utf8.RuneCountInString(source[:maxBytes]), fmt.Sprintf("the expression is longer than %d bytes", maxBytes))
}

// Number compiles an expression over the fields of V. The function may be called
// on any goroutine. It fails for a result that is infinite or not a number.
func Number[V any](source string) (func(V) (float64, error), error) {
	program, err := compile[V](source, number, nil, expr.AsFloat64())
	if err != nil {
		return nil, err
	}
	return func(variables V) (float64, error) {
		x, err := run[float64](program, variables)
		if err == nil && (math.IsNaN(x) || math.IsInf(x, 0)) {
			return 0, fmt.Errorf("the result is %v, and must be a finite number", x)
		}
		return x, err
	}, nil
}

// maxCost keeps the sum over any path finite, since an infinite one would mean that there is no path.
const maxCost = 1e100

// Cost is Number for a term of a shortest path, so it also fails for a negative result.
func Cost[V any](source string) (func(V) (float64, error), error) {
	evaluate, err := Number[V](source)
	if err != nil {
		return nil, err
	}
	return func(variables V) (float64, error) {
		x, err := evaluate(variables)
		if x < 0 {
			return 0, fmt.Errorf("the result is %v, and a cost must be 0 or more", x)
		}
		return min(x, maxCost), err
	}, nil
}

// Choice is Number for an expression whose result is one of some texts.
func Choice[V any](source string, choices []string) (func(V) (string, error), error) {
	program, err := compile[V](source, text, choices)
	if err != nil {
		return nil, err
	}
	return func(variables V) (string, error) {
		choice, err := run[string](program, variables)
		if err == nil && !slices.Contains(choices, choice) {
			return "", fmt.Errorf("the result is %.40q, and must be one of %q", choice, choices)
		}
		return choice, err
	}, nil
}

func run[T any](program *vm.Program, variables any) (result T, err error) {
	value, err := expr.Run(program, variables)
	if err != nil {
		return result, located(program.Source().String(), err)
	}
	result, ok := value.(T)
	if !ok {
		return result, fmt.Errorf("the result %v is of the wrong type", value)
	}
	return result, nil
}

func compile[V any](source string, want valueType, choices []string, options ...expr.Option) (*vm.Program, error) {
	if err := CheckSize(source); err != nil {
		return nil, err
	}
	tree, err := parser.Parse(source)
	if err != nil {
		return nil, located(source, err)
	}
	c := checker{source: source, names: variablesOf(reflect.TypeFor[V]())}
	c.expect(tree.Node, want)
	if choices != nil {
		c.results(tree.Node, choices)
	}
	if c.err != nil {
		return nil, c.err
	}
	var variables V
	program, err := expr.Compile(source, append(options, expr.Env(variables), expr.Function("within", within, new(func(string, string) bool)))...)
	if err != nil {
		return nil, located(source, err)
	}
	// The library turns a range into two comparisons where it can, and else builds the whole list.
	if left := ast.Find(program.Node(), isRange); left != nil {
		return nil, errorAt(source, left.Location().From, "a range is for whole numbers such as a port: use < and > here")
	}
	return program, nil
}

func isRange(n ast.Node) bool {
	binary, ok := n.(*ast.BinaryNode)
	return ok && binary.Operator == ".."
}

// within reports whether an address is in a network.
func within(arguments ...any) (any, error) {
	address, _ := arguments[0].(string)
	network, _ := arguments[1].(string)
	addr, err := netip.ParseAddr(address)
	if err != nil {
		return nil, fmt.Errorf("%.40q is not an address", address)
	}
	prefix, err := netip.ParsePrefix(network)
	return prefix.Contains(addr), err
}
