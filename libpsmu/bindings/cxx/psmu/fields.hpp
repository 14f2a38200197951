// SPDX-License-Identifier: MIT
// Layouts from C++ types: PSMU_FIELDS(), and the macros of <psmu/layout.h> for C++.
//
// The layouts have internal linkage, as in C. Otherwise the dynamic linker would merge those of two
// plug-ins that each have a struct State.
#ifndef PSMU_FIELDS_HPP
#define PSMU_FIELDS_HPP

#include <array>
#include <cstddef>
#include <cstdint>
#include <type_traits>
#include <utility>

#include <psmu/layout.h>

struct psmu__global {};

namespace psmu::detail {

/// A call with this argument finds functions in the namespace of T, and in the global one.
template <class T>
struct Tag : psmu__global {
};

/// Splits a type into its element and the lengths of the arrays around that. shape ends with a 1.
template <class T, std::size_t... lengths>
struct Shape {
    using Element = T;
    static constexpr std::uint32_t rank = sizeof...(lengths);
    static constexpr std::size_t shape[] = {lengths..., 1};
    static constexpr bool is_empty = ((lengths == 0) || ...);
};

template <class T, std::size_t length, std::size_t... outer>
struct Shape<T[length], outer...> : Shape<std::remove_cv_t<T>, outer..., length> {
};

template <class T, std::size_t length, std::size_t... outer>
struct Shape<std::array<T, length>, outer...> : Shape<std::remove_cv_t<T>, outer..., length> {
};

template <class T>
using ShapeOf = Shape<std::remove_cv_t<T>>;

template <class T>
using ElementOf = typename ShapeOf<T>::Element;

template <class T>
constexpr std::uint32_t integer_type()
{
    constexpr std::uint32_t first = std::is_signed_v<T> ? PSMU_FIELD_I8 : PSMU_FIELD_U8;
    constexpr std::uint32_t doublings = (sizeof(T) > 1) + (sizeof(T) > 2) + (sizeof(T) > 4);

    return std::is_same_v<T, bool> ? std::uint32_t{PSMU_FIELD_BOOL} : first + doublings;
}

/// The enum psmu_field_type of an element, or 0 if there is none.
template <class T>
constexpr std::uint32_t field_type()
{
    if constexpr (std::is_same_v<T, char>)
        return PSMU_FIELD_TEXT;
    else if constexpr (std::is_enum_v<T>)
        return sizeof(T) <= 8 ? integer_type<std::underlying_type_t<T>>() : 0;
    else if constexpr (std::is_integral_v<T>)
        return sizeof(T) <= 8 ? integer_type<T>() : 0;
    else if constexpr (std::is_same_v<T, float> || std::is_same_v<T, double>)
        return std::is_same_v<T, float> ? PSMU_FIELD_F32 : PSMU_FIELD_F64;
    else
        return std::is_class_v<T> ? std::uint32_t{PSMU_FIELD_STRUCT} : 0;
}

/// Whether T has a PSMU_FIELDS().
template <class T, class = void>
struct HasFields : std::false_type {
};

template <class T>
struct HasFields<T, std::void_t<decltype(psmu__fields(Tag<T>{}))>> : std::true_type {
};

/// Whether T has exactly one PSMU_LAYOUT().
template <class T, class = void>
struct HasLayout : std::false_type {
};

template <class T>
struct HasLayout<T, std::void_t<decltype(psmu__layout(Tag<T>{}))>> : std::true_type {
};

/// Why a type cannot be a field. The macros and layout_of() each have a message for these.
enum class Problem { none, pointer, not_copyable, no_such_type, no_fields, wrong_extra };

/// Extra is the type of what follows a member in its list: a unit, a layout, or by default 0.
template <class T, class Extra = int>
constexpr Problem problem_of()
{
    using Element = ElementOf<T>;
    constexpr bool has_layout = std::is_convertible_v<Extra, const psmu_layout*>;
    constexpr bool has_unit = std::is_convertible_v<Extra, const char*>;

    if constexpr (std::is_pointer_v<Element> || std::is_member_pointer_v<Element> ||
                  std::is_reference_v<Element>)
        return Problem::pointer;
    else if constexpr (!field_type<Element>() || ShapeOf<T>::is_empty)
        return Problem::no_such_type;
    else if constexpr (!std::is_trivially_copyable_v<Element>)
        return Problem::not_copyable;
    else if constexpr (!std::is_same_v<Extra, int> &&
                       !(std::is_class_v<Element> ? has_layout : has_unit))
        return Problem::wrong_extra;
    else if constexpr (!std::is_class_v<Element> || has_layout)
        return Problem::none;
    else
        return HasFields<Element>::value || HasLayout<Element>::value ? Problem::none
                                                                      : Problem::no_fields;
}

template <class T>
static constexpr auto listed_fields = psmu__fields(Tag<T>{});

template <class T>
static constexpr psmu_layout listed_layout = {sizeof(T), listed_fields<T>.data(),
                                              listed_fields<T>.size()};

template <class T>
constexpr const psmu_layout* struct_layout()
{
    if constexpr (HasFields<T>::value)
        return &listed_layout<T>;
    else
        return psmu__layout(Tag<T>{});
}

/// For a type with a problem this is blank, so that the assertion's message is the only one.
template <class T, class Extra>
constexpr psmu_layout_field make_field([[maybe_unused]] const char* name,
                                       [[maybe_unused]] std::size_t offset,
                                       [[maybe_unused]] Extra extra)
{
    psmu_layout_field field{};

    if constexpr (problem_of<T, Extra>() == Problem::none) {
        using Element = ElementOf<T>;

        field.name = name;
        field.shape = ShapeOf<T>::shape;
        field.offset = offset;
        field.element_size = sizeof(Element);
        field.type = field_type<Element>();
        field.rank = ShapeOf<T>::rank;
        // The last dimension of chars is the text's length.
        if (field.type == PSMU_FIELD_TEXT && field.rank)
            field.element_size = field.shape[--field.rank];
        if constexpr (std::is_class_v<Element> && std::is_same_v<Extra, int>)
            field.layout = struct_layout<Element>();
        else if constexpr (std::is_class_v<Element>)
            field.layout = extra;
        else if constexpr (!std::is_same_v<Extra, int>)
            field.unit = extra;
    }
    return field;
}

template <class T>
static constexpr psmu_layout_field whole_field = make_field<T>(nullptr, 0, 0);

template <class T>
static constexpr psmu_layout whole_layout = {sizeof(T), &whole_field<T>, 1};

} // namespace psmu::detail

namespace psmu {

/// The layout of a number, bool, enum, described struct or array of these, for the C interface.
template <class T>
constexpr const psmu_layout* layout_of()
{
    using detail::Problem;
    constexpr Problem problem = detail::problem_of<T>();

    static_assert(problem != Problem::pointer,
                  "psmu: a pointer cannot be a value, as it means nothing in another process");
    static_assert(problem != Problem::not_copyable,
                  "psmu: a value must be trivially copyable; for a std::string use an array of "
                  "char, and for a std::vector a std::array");
    static_assert(problem != Problem::no_such_type,
                  "psmu: a value must be a bool, an integer of up to 64 bits, an enum, a float, a "
                  "double, a struct, or an array of these that is not empty");
    static_assert(problem != Problem::no_fields,
                  "psmu: this struct needs a PSMU_FIELDS() before its use, or exactly one "
                  "PSMU_LAYOUT()");

    if constexpr (problem != Problem::none)
        return nullptr;
    else if constexpr (std::is_class_v<T> && !detail::ShapeOf<T>::rank)
        return detail::struct_layout<std::remove_cv_t<T>>();
    else
        return &detail::whole_layout<T>;
}

} // namespace psmu

// clang-format off

/// Lists all members of a struct, in order, such as PSMU_FIELDS(State, x, (theta, "rad"));
///
/// It goes after the struct, in the same namespace or in the global one. The compiler supplies the
/// types, offsets and shapes, and finds the fields of a member that is a struct. Up to 256 members.
#define PSMU_FIELDS(type, ...)                                                                     \
    extern "C++" {                                                                                 \
    [[maybe_unused]] static constexpr auto psmu__fields(::psmu::detail::Tag<type>)                 \
    {                                                                                              \
        PSMU__CHECK_STRUCT(type, __VA_ARGS__)                                                      \
        /* This notices a missing member even where padding could be in its place. */              \
        [[maybe_unused]] auto psmu__count = [](psmu__type& psmu__value) {                          \
            [[maybe_unused]] auto& [PSMU__REST(~ PSMU__EACH(PSMU__BIND, type, __VA_ARGS__))] =     \
                psmu__value;                                                                       \
        };                                                                                         \
        return ::std::array{PSMU__EACH(PSMU__MAKE_FIELD, type, __VA_ARGS__)};                      \
    }                                                                                              \
    }                                                                                              \
    static_assert(::psmu::detail::HasFields<type>::value,                                          \
                  "put PSMU_FIELDS(" #type ") in the struct's namespace, or in the global one")

/// As in C, so that both languages can share a header. Ports find the layout by the struct's type.
#define PSMU_LAYOUT(name, type, ...)                                                               \
    extern "C++" {                                                                                 \
    static constexpr auto psmu__##name##_fields = [] {                                             \
        PSMU__CHECK_STRUCT(type, __VA_ARGS__)                                                      \
        return ::std::array{PSMU__EACH(PSMU__MAKE_FIELD, type, __VA_ARGS__)};                      \
    }();                                                                                           \
    static constexpr psmu_layout name = {sizeof(type), psmu__##name##_fields.data(),               \
                                         psmu__##name##_fields.size()};                            \
    /* A struct may have several layouts, which the second parameter keeps apart. */               \
    struct psmu__##name;                                                                           \
    [[maybe_unused]] static constexpr const psmu_layout*                                           \
    psmu__layout(::psmu::detail::Tag<type>, psmu__##name* = nullptr) { return &name; }             \
    }                                                                                              \
    static_assert(true)

/// As in C. A port takes such a layout by psmu::layout().
#define PSMU_ARRAY_LAYOUT(name, ...) PSMU__ARRAY_LAYOUT(name, __VA_ARGS__, 0, 0)

/// As in C.
#define PSMU_SCALAR(type) (::psmu::layout_of<type>())

#define PSMU__ARRAY_LAYOUT(name, type, extra, ...)                                                 \
    PSMU__CHECK_TYPE(type, extra, #type)                                                           \
    static constexpr psmu_layout_field psmu__##name##_field =                                             \
        ::psmu::detail::make_field<type>(nullptr, 0, extra);                                       \
    [[maybe_unused]] static constexpr psmu_layout name = {sizeof(type), &psmu__##name##_field, 1}

// Expands to action(type, member, extra, ...) for each item of a list of members.
#define PSMU__EACH(action, type, ...) PSMU__FOR_EACH(PSMU__DO, PSMU__LIST(action, type, __VA_ARGS__))
#define PSMU__DO_A(action, ...) action(__VA_ARGS__) PSMU__DO_B
#define PSMU__DO_B(action, ...) action(__VA_ARGS__) PSMU__DO_A
#define PSMU__DO_A_END
#define PSMU__DO_B_END
#define PSMU__REST(...) PSMU__REST_NOW(__VA_ARGS__)
#define PSMU__REST_NOW(first, ...) __VA_ARGS__

// The mirror has the listed members alone. If one is missing, it differs from the real struct.
#define PSMU__CHECK_STRUCT(type, ...)                                                              \
    using psmu__type = type;                                                                       \
    struct alignas(psmu__type) psmu__mirror { PSMU__EACH(PSMU__MIRROR, type, __VA_ARGS__) };       \
    PSMU__EACH(PSMU__CHECK_MEMBER, type, __VA_ARGS__)                                              \
    static_assert(::std::is_trivially_copyable_v<psmu__type>,                                      \
                  #type " must be trivially copyable: no virtual function, and no destructor or "  \
                  "copy constructor of its own");                                                  \
    static_assert(::std::is_class_v<psmu__type> && ::std::is_standard_layout_v<psmu__type>,        \
                  #type " must be a struct whose members are all public and all in one class");    \
    static_assert(sizeof(psmu__type) == sizeof(psmu__mirror), "list all members of " #type);

#define PSMU__MIRROR(type, member, ...)                                                            \
    char member[sizeof(psmu__type::member)]                                                        \
        __attribute__((aligned(__alignof__(static_cast<psmu__type*>(nullptr)->member))));

#define PSMU__CHECK_MEMBER(type, member, extra, ...)                                               \
    PSMU__CHECK_TYPE(decltype(psmu__type::member), extra, #type "::" #member)                      \
    static_assert(offsetof(psmu__type, member) == offsetof(psmu__mirror, member),                  \
                  "list all members of " #type " in order: " #member " is out of place");

#define PSMU__CHECK_TYPE(type, extra, label)                                                       \
    PSMU__REFUSE(type, extra, pointer,                                                             \
                 label " is a pointer or a reference, which means nothing in another process")     \
    PSMU__REFUSE(type, extra, not_copyable,                                                        \
                 label " is not trivially copyable; for a std::string use an array of char, and "  \
                 "for a std::vector a std::array")                                                 \
    PSMU__REFUSE(type, extra, no_such_type,                                                        \
                 label " must be a bool, an integer of up to 64 bits, an enum, a float, a "        \
                 "double, a struct, or an array of these that is not empty")                       \
    PSMU__REFUSE(type, extra, no_fields,                                                           \
                 label " is a struct that needs a PSMU_FIELDS() of its own before this one")       \
    PSMU__REFUSE(type, extra, wrong_extra,                                                         \
                 label " takes a layout only if it is a struct, and a unit only if it is not")

#define PSMU__REFUSE(type, extra, problem, text)                                                   \
    static_assert(::psmu::detail::problem_of<type, ::std::decay_t<decltype(extra)>>() !=           \
                  ::psmu::detail::Problem::problem, text);

#define PSMU__BIND(type, member, ...) , psmu__bound_##member

#define PSMU__MAKE_FIELD(type, member, extra, ...)                                                 \
    ::psmu::detail::make_field<decltype(psmu__type::member)>(#member, offsetof(psmu__type, member), \
                                                             extra),

// clang-format on

#endif // PSMU_FIELDS_HPP
