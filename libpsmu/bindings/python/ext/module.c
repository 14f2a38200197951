// SPDX-License-Identifier: MIT
/* The module's classes and constants, and its exceptions. */
#include "ext.h"

PyObject *would_block_class;
PyTypeObject *root_type, *loan_type;
static PyObject *error_class;

/* The library's texts quote names, which other programs may have given in any encoding. */
PyObject *text_to_python(const char *text)
{
	if (!text)
		Py_RETURN_NONE;
	return PyUnicode_DecodeUTF8(text, (Py_ssize_t)strlen(text), "backslashreplace");
}

/* Takes over the reference to @text, which is NULL if there is an exception already. */
PyObject *raise_text(int error, PyObject *text)
{
	PyObject *exception = text ? PyObject_CallFunction(error_class, "iN", -error, text) : NULL;

	if (exception)
		PyErr_SetObject(error_class, exception);
	Py_XDECREF(exception);
	return NULL;
}

/* @fmt is for PyUnicode_FromFormat(). */
PyObject *raise_error(int error, const char *fmt, ...)
{
	PyObject *text;
	va_list args;

	va_start(args, fmt);
	text = PyUnicode_FromFormatV(fmt, args);
	va_end(args);
	return raise_text(error, text);
}

PyObject *raise_last_error(int error)
{
	return raise_text(error, text_to_python(psmu_last_error()));
}

/* The last step of each destructor. */
void object_free(PyObject *object)
{
	PyTypeObject *type = Py_TYPE(object);

	((freefunc)PyType_GetSlot(type, Py_tp_free))(object);
	Py_DECREF(type);
}

static int add_constants(PyObject *module)
{
#define CONSTANT(name)             \
	{                          \
#name, PSMU_##name \
	}
	static const struct {
		const char *name;
		long value;
	} constants[] = {
		CONSTANT(DOMAIN_CARRIES_ON),
		CONSTANT(DOMAIN_EXISTING),
		CONSTANT(DOMAIN_GROUP),
		CONSTANT(DOMAIN_OBSERVER),
		CONSTANT(DOMAIN_OVERRUN_FAILS),
		CONSTANT(DOMAIN_OVERRUN_SLIPS),
		CONSTANT(DOMAIN_STRICT),
		CONSTANT(KEEPS_LAST),
		CONSTANT(MAX_FIELDS),
		CONSTANT(MAX_NESTING),
		CONSTANT(MAX_RANK),
		CONSTANT(ORDERED),
		CONSTANT(PORT_DELAYED),
		CONSTANT(PORT_ONE_TICK),
		CONSTANT(PORT_OPTIONAL),
	};
	size_t i;

	for (i = 0; i < sizeof(constants) / sizeof(*constants); i++) {
		if (PyModule_AddIntConstant(module, constants[i].name, constants[i].value))
			return -1;
	}
	return PyModule_AddStringConstant(module, "VERSION", PSMU_VERSION) ||
	       PyModule_AddStringConstant(module, "DEFAULT_DOMAIN", PSMU_DEFAULT_DOMAIN);
}

/* Returns the class, which is never freed; or NULL. */
static PyTypeObject *add_class(PyObject *module, PyType_Spec *spec)
{
	PyTypeObject *type = (PyTypeObject *)PyType_FromSpec(spec);

	return type && !PyModule_AddType(module, type) ? type : NULL;
}

static int add_classes(PyObject *module)
{
	error_class = PyErr_NewExceptionWithDoc(
		"psmu.Error", "A failure, with its errno and the whole explanation in strerror.",
		PyExc_OSError, NULL);
	if (PyModule_AddObjectRef(module, "Error", error_class))
		return -1;
	would_block_class = PyErr_NewException("psmu._ext.WouldBlock", error_class, NULL);
	if (PyModule_AddObjectRef(module, "WouldBlock", would_block_class))
		return -1;
	root_type = add_class(module, &root_spec);
	loan_type = root_type ? add_class(module, &loan_spec) : NULL;
	return !loan_type || !add_class(module, &exporter_spec) ||
	       !add_class(module, &ticks_spec) || !add_class(module, &port_spec) ||
	       !add_class(module, &variable_spec) || !add_class(module, &control_spec);
}

static PyMethodDef functions[] = {
	{ "check_layout", check_layout, METH_O, NULL },
	{},
};

static PyModuleDef definition = {
	.m_base = PyModuleDef_HEAD_INIT,
	.m_name = "psmu._ext",
	.m_doc = "The part of psmu that is written in C. Nothing here is public.",
	.m_size = -1,
	.m_methods = functions,
};

PyMODINIT_FUNC PyInit__ext(void)
{
	PyObject *module = ports_init() || lifetime_init() ? NULL : PyModule_Create(&definition);

	if (module && (add_constants(module) || add_classes(module)))
		Py_CLEAR(module);
	return module;
}
