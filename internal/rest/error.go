package rest

import (
	"fmt"
	"net/http"
	"net/netip"
)

// Code names a kind of error for programs. It never changes.
type Code string

// The codes.
const (
	BadRequest    Code = "bad_request"
	Forbidden     Code = "forbidden"
	NotFound      Code = "not_found"
	WrongMethod   Code = "wrong_method"
	TooLarge      Code = "too_large"
	NotMeasurable Code = "not_measurable"
	Internal      Code = "internal"
	Unavailable   Code = "unavailable"
	NoQuorum      Code = "no_quorum"
	Conflict      Code = "conflict"
	StoreFailed   Code = "store_failed"
	NoCapacity    Code = "no_capacity"
	OverQuota     Code = "over_quota"
	NoRoute       Code = "no_route"
)

var statusOf = map[Code]int{
	BadRequest:    http.StatusBadRequest,
	Forbidden:     http.StatusForbidden,
	NotFound:      http.StatusNotFound,
	WrongMethod:   http.StatusMethodNotAllowed,
	TooLarge:      http.StatusRequestEntityTooLarge,
	NotMeasurable: http.StatusUnprocessableEntity,
	Internal:      http.StatusInternalServerError,
	Unavailable:   http.StatusServiceUnavailable,
	NoQuorum:      http.StatusServiceUnavailable,
	Conflict:      http.StatusConflict,
	StoreFailed:   http.StatusInsufficientStorage,
	NoCapacity:    http.StatusConflict,
	NoRoute:       http.StatusUnprocessableEntity,
	OverQuota:     http.StatusForbidden,
}

// Error is a refusal, as a handler returns it and a Client gets it.
type Error struct {
	Code    Code   `json:"code"`
	Message string `json:"message"`
	// Bottleneck comes with NoCapacity.
	Bottleneck *Bottleneck `json:"bottleneck,omitempty"`
}

// Bottleneck is the link that has too little room.
type Bottleneck struct {
	From netip.Addr `json:"from,omitzero" doc:"left out, the Internet"`
	To   netip.Addr `json:"to,omitzero" doc:"left out, the Internet"`
	Free uint64     `json:"free" doc:"the rate that could still be had, in bit/s"`
}

func (e *Error) Error() string { return e.Message }

// Errorf returns an *Error.
func (c Code) Errorf(format string, args ...any) error {
	return &Error{Code: c, Message: fmt.Sprintf(format, args...)}
}

type errorBody struct {
	Error *Error `json:"error"`
}
